PYTHON ?= python3
PEERS_PYTHON ?= python3.12
BIN := .venv/bin
PYTEST := pytest -n 2 --dist loadfile

.PHONY: example install test test-lowest test-all lint schemas constraints production benchmarks

example: install
	$(BIN)/calib run flows/labour_force/recipe.yaml

install: .venv/.installed

test: .venv/.installed-dev
	$(BIN)/$(PYTEST) -m "not slow"

# The quick tests on a plain install, with each dependency at its lower bound. Those that need an extra skip.
test-lowest: .venv-lowest/.installed
	.venv-lowest/bin/$(PYTEST) -m "not slow"

test-all: test
	$(BIN)/$(PYTEST) -m slow

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

schemas: install
	$(BIN)/python schemas/generate.py

# Pins the newest versions that pyproject.toml allows.
constraints:
	$(PYTHON) -m venv --clear .venv-pins
	.venv-pins/bin/python -m pip install --quiet ".[dev]"
	.venv-pins/bin/python -m pip list --format freeze --exclude calib-tasks --exclude pip --exclude setuptools > constraints.txt

production: install
	$(BIN)/python deployments/production.py

benchmarks: install
	$(PEERS_PYTHON) -m venv .venv-peers
	.venv-peers/bin/python -m pip install --quiet svy weightpipe rimpy pyarrow
	$(BIN)/python benchmarks/run.py --peers .venv-peers/bin/python

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable .
	@touch $@

.venv/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	@touch $@ .venv/.installed

.venv-lowest/.installed: pyproject.toml constraints-lowest.txt
	$(PYTHON) -m venv --clear .venv-lowest
	.venv-lowest/bin/python -m pip install --quiet --constraint constraints-lowest.txt --editable ".[test]"
	@touch $@
