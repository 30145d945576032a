PYTHON ?= python3
BIN := .venv/bin
SOURCES := $(wildcard native/*/*.[ch]) native/build.py pyproject.toml setup.py

# The tests start hundreds of processes, and each would compile all that it imports.
unexport PYTHONDONTWRITEBYTECODE

.NOTPARALLEL:
.PHONY: demo test test-long lint bench bench-quick clean

demo: .venv/built
	$(BIN)/python examples/crash_demo.py

test: .venv/tools .venv/built
	$(BIN)/python -m pytest -n auto

test-long: .venv/tools .venv/built
	OBJDB_LONG_TESTS=1 $(BIN)/python -m pytest -n auto --timeout 3600

lint: .venv/tools .venv/built
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/tools .venv/built
	$(BIN)/python -m tests.benchmarks $(ARGS)

bench-quick: .venv/tools .venv/built
	$(BIN)/python -m tests.benchmarks --quick $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/built: $(SOURCES) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

# This builds the C code too, so it comes first wherever both are needed.
.venv/tools: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[test]'
	touch $@ .venv/built

clean:
	rm -rf .venv build dist objdb.egg-info objdb/*.so objdb/*/*.so objdb/*/*/*.so
