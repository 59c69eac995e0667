# Each target sets up what it needs in .venv. Choose another interpreter with `make PYTHON=python3.12 ...`.
new_enough = $(shell $(1) -c 'import sys; sys.version_info >= (3, 11) and print("$(1)")' 2>/dev/null)
PYTHON ?= $(firstword $(foreach name,python3 python3.13 python3.12 python3.11 python,$(call new_enough,$(name))))
VENV ?= .venv
BIN = $(VENV)/bin
INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check --editable

.PHONY: demo test lint

demo: $(VENV)/.runtime
	$(BIN)/xexdf demo

# Each test worker has a core to itself, so linear algebra must not start threads of its own.
test: $(VENV)/.test
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses 2 --dist loadfile

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/pip:
	@test -n "$(PYTHON)" || { echo "xexdf needs Python 3.11 or later. Name one with: make PYTHON=..." >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runtime: pyproject.toml | $(BIN)/pip
	@echo "Installing xexdf in $(VENV); the first time takes a few minutes."
	$(INSTALL) .
	@touch $@

$(VENV)/.test: pyproject.toml | $(BIN)/pip
	@echo "Installing xexdf with every extra in $(VENV); the first time takes a few minutes."
	$(INSTALL) '.[test]'
	@touch $@ $(VENV)/.runtime
