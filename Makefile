# Each target does its own set-up: a .venv, the Python packages and the system libraries.
BIN := .venv/bin
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 NUMBA_NUM_THREADS=1
# Tests start many processes, and each would otherwise compile the sources anew.
export PYTHONDONTWRITEBYTECODE :=

.PHONY: demo test checks kernels lint pages docs wheel platforms lowest setup-demo setup-test

demo: setup-demo
	$(BIN)/bnm demo

test: kernels
	$(ONE_THREAD) $(BIN)/pytest -q -p grouping -n 2 --dist loadgroup --no-loadscope-reorder -m "not long" --durations 10 $(ARGS)

checks: kernels
	$(ONE_THREAD) $(BIN)/pytest -q -n 2 --dist worksteal benchmarks/checks
	$(ONE_THREAD) $(BIN)/pytest -q -n 2 --dist worksteal -m long

kernels: setup-test
	$(BIN)/python .ci/compile_kernels.py

lint: setup-test
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/python .ci/check_imports.py

pages: setup-test
	$(BIN)/python docs/make_snippets.py
	$(BIN)/python docs/make_reference.py

docs: setup-test
	$(BIN)/mkdocs build --strict

wheel:
	@.ci/setup test --system-only
	$${PYTHON:-python3} .ci/check_install.py

platforms:
	$${PYTHON:-python3} .ci/check_wheels.py

lowest:
	@.ci/setup test --system-only
	$(ONE_THREAD) $${PYTHON:-python3} .ci/check_lowest.py $(ARGS)

setup-demo setup-test:
	@.ci/setup $(@:setup-%=%)
