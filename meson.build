project(
  'daskxi',
  'cpp',
  version: run_command('sed', '-n', 's/__version__ = "\\(.*\\)"/\\1/p', 'daskxi/version.py', check: true).stdout().strip(),
  meson_version: '>=1.3',
  default_options: ['cpp_std=c++17', 'buildtype=release', 'b_ndebug=true', 'warning_level=0'],
)

py = import('python').find_installation(pure: false)
install_subdir('daskxi', install_dir: py.get_install_dir(), exclude_directories: ['__pycache__'])
subdir('native')
