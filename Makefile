PYTHON ?= python3
export PYTHON

MPI_BIN := .venv-mpi/bin

.PHONY: demo test lint benchmark setup-mpi

# Wheels only, the MPI included: no root and no compiler.
demo: .venv/stamp-demo
	.venv/bin/hpcring run configs/demo.yaml -o results/demo.h5 --ranks 2
	.venv/bin/hpcring report results/demo.h5 -o results/demo
	@echo "The plot is $$PWD/results/demo/transition.png"

.venv/stamp-demo: pyproject.toml
	@"$$PYTHON" -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "Python 3.11 or later is needed. Name it: make demo PYTHON=python3.12" >&2; exit 1; }
	@.venv/bin/python -m pip --version >/dev/null 2>&1 || "$$PYTHON" -m venv .venv
	.venv/bin/python -m pip install --quiet --disable-pip-version-check --only-binary :all: --editable '.[mpich]'
	@touch $@

setup-mpi:
	@tools/setup-mpi.sh --for-tests

lint: setup-mpi
	$(MPI_BIN)/ruff check .
	$(MPI_BIN)/ruff format --check .
	$(MPI_BIN)/mypy

# A test that would skip for want of MPI, parallel HDF5 or SLURM fails instead.
test: export HPCRING_REQUIRE_STACK := 1
test: export OPENBLAS_NUM_THREADS := 1
# Open MPI 4 and 5 each need leave to run as root and to start more ranks than cores. Traffic stays on loopback.
test: export OMPI_ALLOW_RUN_AS_ROOT := 1
test: export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM := 1
test: export OMPI_MCA_rmaps_base_oversubscribe := 1
test: export PRTE_MCA_rmaps_default_mapping_policy := :oversubscribe
test: export OMPI_MCA_oob_tcp_if_include := lo
test: export OMPI_MCA_btl_tcp_if_include := lo
test: lint
	$(MPI_BIN)/python -c "from hpcring.ring.simulation import compile_kernels; compile_kernels()"
	$(MPI_BIN)/python -m pytest -m "not mpi" --numprocesses 2 --dist loadfile
	timeout 600 mpiexec -n 3 $(MPI_BIN)/python -m pytest -q --color=no -p no:cacheprovider --with-mpi -m mpi tests/mpi

benchmark: setup-mpi
	$(MPI_BIN)/python -m tools.benchmark
