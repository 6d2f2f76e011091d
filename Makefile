PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: example test lint docs notebooks

example: $(VENV)/.installed
	$(BIN)/shockbayes fit examples/pumps.toml examples/returns.csv --out results --overwrite --seed 1

test: $(VENV)/.installed
	$(BIN)/pytest -n 2 --dist loadfile

lint: $(VENV)/.installed
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# Builds the manual and the API reference in build/site. A broken link or docstring fails it.
docs: $(VENV)/.installed
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/mkdocs build

# Runs the notebooks without changing them. SAVE=--inplace stores their new outputs.
notebooks: $(VENV)/.installed
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/jupyter execute $(SAVE) notebooks/*.ipynb

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@
