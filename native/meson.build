# The compiled modules get a package of their own, so that Python started in the checkout, which
# imports daskxi/ from there, still finds them.
cpp = meson.get_compiler('cpp')
includes = run_command(
  py,
  '-c', 'import numpy, pythran; print(numpy.get_include()); print(pythran.get_include())',
  check: true,
).stdout().splitlines()

# The flags are in a Python file, which the check of the vector loops reads too.
flags_of = [py, files('building/flags.py'), cpp.get_id()]
common = []
foreach folder : includes
  common += '-I' + folder
endforeach

is_x86 = host_machine.cpu_family() == 'x86_64'
variants = is_x86 ? ['baseline', 'avx2', 'avx512'] : ['baseline']

# Without OpenMP (Apple's compiler) a task uses one thread, and Dask still uses every core.
openmp = dependency('openmp', required: false)

entries = {
  'meshes': 'native.meshes.painting',
  'pairs': 'native.counting.pairs',
  'rings': 'native.windows.rings',
  'sampling': 'native.windows.sampling',
  'spatial': 'native.counting.trees',
}
foreach module, entry : entries
  foreach variant : module in ['meshes', 'spatial'] ? ['baseline'] : variants
    name = f'@module@_@variant@'
    source = custom_target(
      output: name + '.cpp',
      depfile: name + '.d',
      command: [py, files('building/translate.py'), entry, '@OUTPUT@', '--depfile', '@DEPFILE@']
      + (is_x86 and variant == 'baseline' ? ['--no-lane-shifts'] : []),
    )
    py.extension_module(
      name,
      source,
      cpp_args: common + run_command(flags_of, module, variant, check: true).stdout().split(),
      dependencies: module == 'pairs' ? [openmp] : [],
      subdir: 'daskxi_kernels',
      install: true,
    )
  endforeach
endforeach
