PYTHON ?= python3
BIN := .venv/bin
NEWEST ?= 3.13
UV := $(BIN)/uv
INSTALLED := .venv/.installed

.PHONY: docs run test coverage test-versions test-lowest test-newest lint install repro ui benchmark

run: $(INSTALLED)
	$(BIN)/graphpoison $(ARGS)

test: $(INSTALLED)
	$(BIN)/pytest -q -n 2 --dist worksteal $(ARGS)

# The tests again, with a list of the lines and branches that none of them takes.
coverage: $(INSTALLED)
	$(BIN)/coverage erase
	$(BIN)/coverage run -m pytest -q -n 2 --dist worksteal $(ARGS)
	$(BIN)/coverage combine --quiet
	$(BIN)/coverage report

# The suite at both ends of what pyproject.toml claims, each in an environment of its own.
test-versions: test-lowest test-newest

test-lowest: $(UV)
	$(UV) venv --quiet --clear --no-python-downloads --python 3.11 build/lowest
	$(UV) pip install --quiet --python build/lowest --resolution lowest-direct -e '.[dev]'
	build/lowest/bin/pytest -q -n 2 $(ARGS)

test-newest: $(UV)
	$(UV) venv --quiet --clear --no-python-downloads --python $(NEWEST) build/newest
	$(UV) pip install --quiet --python build/newest -e '.[dev]'
	build/newest/bin/pytest -q -n 2 $(ARGS)

# pip cannot pick the lowest versions.
$(UV): | $(INSTALLED)
	$(BIN)/python -m pip install --quiet uv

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
