PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-quick lint docs

demo: .venv/.installed
	$(BIN)/rtbci demo

test: .venv/.installed-test node_modules/.installed
	$(BIN)/pytest -n 3 --dist worksteal

test-quick: .venv/.installed-test
	$(BIN)/pytest -n 2 --dist worksteal -m "not live and not slow"

lint: .venv/.installed-test node_modules/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	npm run --silent lint

docs: .venv/.installed-test
	$(BIN)/mkdocs build

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.installed-test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[test]"
	$(BIN)/python -c "import cupy" 2> /dev/null || $(BIN)/python -m pip install --quiet --editable ".[stand-in]"
	touch $@ .venv/.installed

node_modules/.installed: package.json
	npm install --no-package-lock --no-audit --no-fund --silent
	touch $@
