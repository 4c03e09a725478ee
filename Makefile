PYTHON ?= python3
BIN := .venv/bin

LOWEST := .venv-lowest
PYTEST_FLAGS ?= -q -n 2

.PHONY: demo test test-lowest lint docs

demo: .venv/.installed
	$(BIN)/python docs/demo.py

test: .venv/.installed-dev
	$(BIN)/pytest $(PYTEST_FLAGS)

test-lowest: $(LOWEST)/.installed
	$(LOWEST)/bin/pytest $(PYTEST_FLAGS)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/.installed-docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs docs/_build
	@echo "Open docs/_build/index.html"

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ .venv/.installed

.venv/.installed-docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@ .venv/.installed

# From empty, since uv keeps any installed version that fits.
$(LOWEST)/.installed: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python -m pip install --quiet uv
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST)/bin/python --resolution lowest-direct \
		--requirements pyproject.toml --all-extras --editable .
	touch $@
