PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo kernels test lint bench clean

demo: .venv/.base
	$(BIN)/doa-stream demo $(ARGS)

# The kernels are compiled first, so that the parallel workers do not each compile them.
kernels: .venv/.dev
	$(BIN)/python -m tests.kernels

test: kernels
	$(BIN)/python -m pytest -n auto --maxprocesses 4 $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/.bench
	$(BIN)/python -m benchmarks $(ARGS)

clean:
	rm -rf .venv build dist

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
