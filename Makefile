PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-lowest fuzz lint docs docs-serve pictures

demo: $(VENV)/.base
	$(BIN)/bids-clustcorr-demo demo

# The tests already take every core, so BLAS must not start threads of its own.
test test-lowest: export OMP_NUM_THREADS = 1
test test-lowest: export OPENBLAS_NUM_THREADS = 1

test: $(VENV)/.dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 4

# In an environment of its own. The lowest versions have wheels for Python 3.11.
test-lowest:
	$(PYTHON) -m venv build/lowest
	build/lowest/bin/python .ci/lowest_versions.py > build/lowest/constraints.txt
	build/lowest/bin/pip install --quiet --constraint build/lowest/constraints.txt --editable ".[test]"
	build/lowest/bin/pytest --numprocesses auto --maxprocesses 4

fuzz: $(VENV)/.dev
	$(BIN)/pytest tests/fuzz --hypothesis-profile fuzz --numprocesses auto

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.docs
	$(BIN)/mkdocs build

docs-serve: $(VENV)/.docs
	$(BIN)/mkdocs serve

pictures: $(VENV)/.dev
	$(BIN)/python -m docs.tools.tutorial

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[test,lint]"
	touch $@ $(VENV)/.base

$(VENV)/.docs: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[docs]"
	touch $@ $(VENV)/.base
