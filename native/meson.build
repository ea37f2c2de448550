# The compiled modules get a package of their own, so that Python started in the checkout, which
# imports daskxi/ from there, still finds them.
cpp = meson.get_compiler('cpp')
includes = run_command(
  py,
  '-c', 'import numpy, pythran; print(numpy.get_include()); print(pythran.get_include())',
  check: true,
).stdout().splitlines()

flags = ['-DENABLE_PYTHON_MODULE', '-D__PYTHRAN__=3', '-DPYTHRAN_BLAS_NONE']
flags += ['-fno-math-errno', '-fno-trapping-math']
foreach folder : includes
  flags += '-I' + folder
endforeach

# Interleaving the turns of a loop hides the wait for each result. Only the pair counter, whose error
# bounds allow for it, may fuse multiply and add.
tuning = {
  'pairs': ['-ffp-contract=fast'] + cpp.get_supported_arguments(
    '-funroll-loops',
    '--param=max-unroll-times=4',
    '-fschedule-insns',
    '-fsched-pressure',
  ),
}

variants = {'baseline': []}
if host_machine.cpu_family() == 'x86_64'
  avx2 = ['-mavx2', '-mfma']
  avx512 = ['-mavx512f', '-mavx512cd', '-mavx512bw', '-mavx512dq', '-mavx512vl']
  variants += {'avx2': avx2, 'avx512': avx2 + avx512 + ['-mprefer-vector-width=512']}
endif

# Without OpenMP (Apple's compiler) a task uses one thread, and Dask still uses every core.
openmp = dependency('openmp', required: false)

modules = {
  'pairs': ['binning.py', 'cumulative.py', 'exact.py', 'geometry.py', 'histogram.py', 'walk.py'],
  'sampling': ['healpix.py', 'masks.py', 'shells.py', 'trig.py', 'volumes.py'],
  'spatial': ['walk.py'],
}
foreach module, imported : modules
  names = module == 'spatial' ? ['baseline'] : variants.keys()
  outputs = []
  foreach name : names
    outputs += f'@module@_@name@.cpp'
  endforeach
  sources = custom_target(
    input: module + '.py',
    output: outputs,
    depend_files: imported + ['extremes.py', 'translate.py'],
    command: [py, files('translate.py'), '@INPUT@', '@OUTPUT@'],
  )
  k = 0
  foreach name : names
    py.extension_module(
      f'@module@_@name@',
      sources[k],
      cpp_args: flags + variants[name] + tuning.get(module, ['-ffp-contract=off']),
      dependencies: module == 'pairs' ? [openmp] : [],
      subdir: 'daskxi_kernels',
      install: true,
    )
    k += 1
  endforeach
endforeach
