# Every target sets up what it needs in .venv. On Debian, system packages are installed when they are missing.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: demo test lint bench constraints

demo: .venv/.focalis
	$(BIN)/focalis demo

test: lint
	$(BIN)/pytest --numprocesses 2

lint: .venv/.test build/links
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PYTHONPATH=build/links $(BIN)/lint-imports

# A forced OpenBLAS kernel would flatter every ratio to a matrix product.
bench: .venv/.bench
	cd tests && env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE ../$(BIN)/python -m benchmarks $(ONLY)

# Pins what is installed now as the tested set.
constraints:
	$(BIN)/python -m pip list --format freeze --exclude focalis --exclude pip > constraints.txt

$(BIN)/python:
	sh .ci/system-packages $(PYTHON)
	$(PYTHON) -m venv .venv

.venv/.focalis: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

.venv/.bench: EXTRA_PACKAGES := gcc python3-dev
.venv/.test .venv/.bench: pyproject.toml constraints.txt | $(BIN)/python
	sh .ci/system-packages $(PYTHON) $(EXTRA_PACKAGES)
	$(INSTALL) --editable ".[$(subst .venv/.,,$@)]"
	touch $@

# mypy and import-linter need the four source folders under their package's name.
build/links:
	mkdir -p $@/focalis
	for name in app core kernels resources; do ln -s ../../../$$name $@/focalis/$$name; done
