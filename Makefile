PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test pytest docs matrix verify bench

demo: .venv/installed-core
	$(BIN)/python examples/line_of_charges.py

test: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo
	$(MAKE) --no-print-directory pytest

# The test processes fill the cores, so BLAS gets no threads, and OpenMP's must not spin.
pytest:
	OPENBLAS_NUM_THREADS=1 OMP_WAIT_POLICY=passive PYTHONDONTWRITEBYTECODE= \
		$(BIN)/python -m pytest -q -n logical --maxprocesses 4 --dist loadfile

# The manual, in build/docs. Its gallery runs the examples, and any warning is an error.
docs: .venv/installed-docs
	OMP_WAIT_POLICY=passive $(BIN)/sphinx-build --quiet --fail-on-warning docs build/docs

# The tests with other versions of Python and of the dependencies, and for other CPUs.
matrix:
	$(PYTHON) scripts/matrix.py $(ONLY)

# The whole published table, thousands of random requests, long sweeps, and the examples' accuracy.
verify: .venv/installed-dev
	$(BIN)/python -m pytest -q -m exhaustive

# A pinned OpenBLAS core type would slow the peers.
bench: .venv/installed-bench
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python -m benchmarks $(ONLY)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed-core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
