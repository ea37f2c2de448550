project(
  'daskxi',
  'cpp',
  version: run_command('sed', '-n', 's/__version__ = "\\(.*\\)"/\\1/p', 'daskxi/version.py', check: true).stdout().strip(),
  meson_version: '>=1.3',
  default_options: ['cpp_std=c++17', 'buildtype=release', 'b_ndebug=true', 'warning_level=0'],
)

py = import('python').find_installation(pure: false)
# Listed one by one, so that no cache or stray file of a checkout gets into a wheel.
sources = run_command(
  py,
  '-c', 'import pathlib; print(*sorted(pathlib.Path("daskxi").rglob("*.py")), sep="\\n")',
  check: true,
).stdout().splitlines()
py.install_sources(sources, preserve_path: true)
subdir('native')
