PYTHON ?= python3
BIN := .venv/bin
SOURCES := $(wildcard native/*/*.[ch]) native/build.py pyproject.toml setup.py

.PHONY: demo test test-long lint bench bench-quick clean

demo: .venv/built
	$(BIN)/python examples/crash_demo.py

test: .venv/built .venv/tools
	$(BIN)/python -m pytest -n auto

test-long: .venv/built .venv/tools
	OBJDB_LONG_TESTS=1 $(BIN)/python -m pytest -n auto --timeout 3600

lint: .venv/built .venv/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/built .venv/tools
	$(BIN)/python -m tests.benchmarks $(ARGS)

bench-quick: .venv/built .venv/tools
	$(BIN)/python -m tests.benchmarks --quick $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/built: $(SOURCES) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/tools: pyproject.toml | .venv/built
	$(BIN)/python -m pip install --quiet --editable '.[test]'
	touch $@

clean:
	rm -rf .venv build dist objdb.egg-info objdb/*.so objdb/*/*.so objdb/*/*/*.so
