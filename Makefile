# Every target sets up what it needs, in a virtual environment of its own.
PYTHON ?= python3
SYSTEM_PYTHON ?= /usr/bin/python3
NEWEST_PYTHON ?=
BIN := $(CURDIR)/.venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
# Verbose, so that each file is named as it is compiled.
BUILD := $(BIN)/python -m pip install --verbose --disable-pip-version-check --no-build-isolation --no-deps
# A process a core. Their idle threads must sleep, or they would spin against each other.
PYTEST := env OMP_WAIT_POLICY=passive OPENBLAS_NUM_THREADS=1 \
	$(BIN)/pytest --quiet --numprocesses=auto --maxprocesses=4 --dist=worksteal --ignore=tests/autodiff
export PATH := $(BIN):$(PATH)

# A build of its own, outside the editable one: $(call variant,NAME,MESON ARGUMENTS).
variant = $(BUILD) --upgrade --target build/$(1)/site \
	-Cbuild-dir=build/$(1)/meson $(addprefix -Csetup-args=,$(2)) .
use_variant = MESONPY_EDITABLE_SKIP=$$(echo $(CURDIR)/build/cp*) PYTHONPATH=$(CURDIR)/build/$(1)/site
KERNEL_TESTS := tests/acceptance/test_cases.py tests/backends/test_conformance.py \
	tests/backends/test_expansions.py tests/backends/test_wide_lu.py \
	tests/backends/test_multiprecision.py tests/methods tests/factors tests/multigrid tests/blocks \
	tests/operators tests/partition tests/scaling tests/solver/test_rounding.py \
	tests/solver/test_singular.py -k "not cuda and not mpi"

.PHONY: install demo test test-slow test-all test-autodiff test-petsc test-installs test-boundscheck \
	test-asan test-serial test-clang test-newest example-dolfinx lint docs compare measure asv clean

install: .venv/.installed

.venv/.installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python .ci/extra.py > .venv/requirements.txt
	$(PIP) "meson-python>=0.16" "Cython>=3.1" "numpy>=2" ninja -r .venv/requirements.txt
	@echo "Compiling the Cython and C kernels, which takes a minute or two on two cores."
	$(BUILD) --editable .
	touch $@

.venv/.extra-%: .venv/.installed
	$(BIN)/python .ci/extra.py $* > .venv/requirements-$*.txt
	$(PIP) -r .venv/requirements-$*.txt
	touch $@

demo: install
	$(BIN)/gpmr demo

test: .venv/.extra-test
	$(PYTEST) -m "not slow"

test-slow: .venv/.extra-test
	$(PYTEST) -m slow

# With MPI, and with CuPy and NVRTC to compile the CUDA kernels.
test-all: .venv/.extra-test-backends test test-slow

test-autodiff: .venv/.extra-test .venv/.extra-test-autodiff
	$(PYTEST) tests/autodiff/test_*.py

# PETSc belongs to the system's Python, whose NumPy and SciPy are the oldest that we support.
test-petsc:
	.ci/test-petsc $(SYSTEM_PYTHON)

# On conda-forge's dolfinx and PETSc.
example-dolfinx:
	.ci/example-dolfinx

test-installs: .venv/.extra-dev
	.ci/test-installs

test-boundscheck: .venv/.extra-test
	$(call variant,boundscheck,-Dboundscheck=true)
	$(call use_variant,boundscheck) $(PYTEST) $(KERNEL_TESTS)

test-asan: .venv/.extra-test
	$(call variant,asan,-Db_sanitize=address -Doptimization=1 -Ddebug=true)
	$(call use_variant,asan) ASAN_OPTIONS=detect_leaks=0 PYTHONMALLOC=malloc \
		LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so)" \
		$(BIN)/pytest --capture=sys $(KERNEL_TESTS)

test-serial: .venv/.extra-test
	$(call variant,serial,-Dopenmp=disabled)
	$(call use_variant,serial) GPMR_CY_SERIAL_BUILD=1 $(PYTEST) $(KERNEL_TESTS)

# It needs Clang's OpenMP, which is libomp-dev on Debian.
test-clang: .venv/.extra-test
	CC=clang $(call variant,clang,-Dopenmp=enabled)
	$(call use_variant,clang) $(PYTEST) -m "not slow"

test-newest:
	.ci/test-newest $(NEWEST_PYTHON)

lint: .venv/.extra-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint src/*.pyx src/*.pxd
	$(BIN)/mypy

docs: .venv/.extra-dev
	$(BIN)/mkdocs build --strict

compare: .venv/.extra-bench .venv/.extra-test-autodiff
	$(BIN)/python -m asv_bench.peers

measure: .venv/.extra-bench
	$(BIN)/python -m asv_bench.measurements

asv: .venv/.extra-bench
	cd asv_bench && asv machine --yes && asv run HEAD^! && asv publish

clean:
	rm -rf .venv .venv-newest .venv-petsc .venv-dolfinx build dist site asv_bench/.asv
