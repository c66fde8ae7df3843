"""GPMR beside SciPy, PyAMG and PETSc. Run `python -m asv_bench.peers --help`."""
