cc = meson.get_compiler('c')
openmp = dependency('openmp', required: get_option('openmp'))
numpy_headers = run_command(py, '-c', 'import numpy; print(numpy.get_include())', check: true)
numpy = declare_dependency(
  compile_args: [
    '-I' + numpy_headers.stdout().strip(),
    '-DNPY_NO_DEPRECATED_API=NPY_1_22_API_VERSION',
  ],
)
libm = cc.find_library('m', required: false)

# Only tiles.c and expansions.c are built for wider instruction sets. The processor is asked at
# import.
instruction_sets = {'baseline': []}
dispatch_args = []
if host_machine.cpu_family() == 'x86_64' and cc.has_multi_arguments('-mavx512f', '-mfma')
  instruction_sets += {'avx2': ['-mavx2', '-mfma'], 'avx512': ['-mavx512f', '-mfma']}
  dispatch_args += '-DGPMR_X86_DISPATCH'
endif

variants = []
foreach name, flags : instruction_sets
  variants += static_library(
    'tiles_' + name,
    'tiles.c',
    c_args: flags + ['-DGPMR_TILES=gpmr_tiles_' + name, '-ffp-contract=fast'],
    gnu_symbol_visibility: 'hidden',
  )
  # Expansions rest on exact rounding errors, which a contracted or reordered sum would spoil.
  variants += static_library(
    'expansions_' + name,
    'expansions.c',
    c_args: flags + [
      '-DGPMR_EXPANSIONS=gpmr_expansions_' + name, '-fno-fast-math', '-ffp-contract=off',
    ],
    gnu_symbol_visibility: 'hidden',
  )
endforeach
tiles = static_library(
  'tiles',
  ['tiles_dispatch.c', 'expansions_dispatch.c'],
  c_args: dispatch_args,
  link_whole: variants,
  gnu_symbol_visibility: 'hidden',
)

directives = [
  'language_level=3',
  'boundscheck=' + (get_option('boundscheck') ? 'True' : 'False'),
  'wraparound=False',
  'initializedcheck=False',
  'cdivision=True',
  'auto_pickle=False',
  'binding=False',
]
quiet = cc.get_supported_arguments('-Wno-unused-function', '-Wno-maybe-uninitialized')

# Most of the time of a build goes into Cython's support code, not into our loops. So that code is
# compiled once, as a module of its own, and only lightly optimised: it runs once a call.
runtime = custom_target(
  'runtime.c',
  output: 'runtime.c',
  command: [meson.get_compiler('cython').cmd_array(), '--generate-shared=@OUTPUT@'],
)
py.extension_module(
  'runtime',
  runtime,
  c_args: quiet,
  override_options: ['optimization=1'],
  install: true,
  subdir: 'gpmr_cy/_kernels',
)

# Loops that follow indices gain nothing from the vectorising and cloning of -O3.
indexed = get_option('optimization') == '3' ? ['-O2'] : []
modules = {
  'adjacency': indexed,
  'assignment': indexed,
  'basis': [],
  'componentwise': indexed,
  'compressed': [],
  'cycle': [],
  'defects': indexed,
  'dissection': indexed,
  'frontal': [],
  'givens': [],
  'magnitudes': indexed + cc.get_supported_arguments('-fno-math-errno'),
  # Sparse rows and narrow panels are too short to repay the set-up of a vectorised loop.
  'maps': cc.get_supported_arguments('-fno-tree-vectorize'),
  'minimum_degree': indexed,
  'nodal': cc.get_supported_arguments('-fno-tree-vectorize'),
  'nodes': indexed,
  'packed': indexed,
  'panels': indexed,
  'refinement': indexed,
  # A fused multiply-add would spoil the exact rounding errors.
  'residuals': cc.get_supported_arguments('-ffp-contract=off'),
  'schedule': indexed,
  'smoothing': indexed,
  'symbolic': indexed,
  'vectors': [],
  'wide_lu': indexed,
}

foreach name, flags : modules
  py.extension_module(
    name,
    name + '.pyx',
    cython_args: [
      '-X', ','.join(directives),
      '--module-name', 'gpmr_cy._kernels.' + name,
      '--shared=gpmr_cy._kernels.runtime',
    ],
    # Cython's own complex products are inlined; C99's call a library routine each.
    c_args: ['-DCYTHON_CCOMPLEX=0'] + quiet + flags,
    dependencies: [numpy, openmp, libm],
    link_with: tiles,
    install: true,
    subdir: 'gpmr_cy/_kernels',
  )
endforeach

py.install_sources('kernels.cu', subdir: 'gpmr_cy/_backends/cuda')
