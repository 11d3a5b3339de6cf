PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed

.PHONY: docs run test lint install repro ui benchmark

run: $(INSTALLED)
	$(BIN)/graphpoison $(ARGS)

test: $(INSTALLED)
	$(BIN)/pytest -q -n 2 $(ARGS)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(INSTALLED)
	$(BIN)/python docs/reference.py build/reference

install: $(INSTALLED)

repro: $(INSTALLED)
	$(BIN)/dvc repro $(ARGS)

ui: $(INSTALLED)
	$(BIN)/graphpoison ui $(ARGS)

benchmark: $(INSTALLED)
	$(BIN)/python -m pip install --quiet -e '.[benchmarks]'
	$(BIN)/python -m benchmarks $(ARGS)

# constraints.txt holds the versions tested on Python 3.11. Other Pythons may lack those wheels.
$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -e '.[dev]' \
		$$($(BIN)/python -c 'import sys; print("-c constraints.txt" * (sys.version_info[:2] == (3, 11)))')
	touch $@
