PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
OLDEST = .venv-oldest

.PHONY: example quick test oldest lint docs notebooks

example: $(VENV)/.has-base
	$(BIN)/shockbayes fit examples/pumps.toml examples/returns.csv --out results --overwrite --seed 1

# What needs no sampler and little compiling.
QUICK = systems circuits evidence experts priors/test_gamma.py inputs/test_autopsy.py \
	inputs/test_lifetimes.py inputs/test_system_file.py reliability/test_life.py exact/test_autopsy.py \
	released/test_surface.py
quick: $(VENV)/.has-test
	$(BIN)/pytest -n 2 --dist loadfile $(addprefix tests/,$(QUICK))

test: $(VENV)/.has-test
	$(BIN)/pytest -n 2 --dist loadfile

# The tests with every dependency at its lower bound. Use Python 3.11, the oldest allowed.
# The warning is from the oldest Matplotlib's calls to the newest pyparsing.
oldest: $(OLDEST)/.installed
	$(OLDEST)/bin/pytest -n 2 --dist loadfile -W ignore::pyparsing.PyparsingDeprecationWarning

lint: $(VENV)/.has-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# Builds the manual and the API reference in build/site. A broken link or docstring fails it.
docs: $(VENV)/.has-docs
	$(BIN)/python docs/_site/build.py

# Runs the notebooks without changing them. SAVE=--inplace stores their new outputs.
notebooks: $(VENV)/.has-notebooks
	ls notebooks/*.ipynb | PATH="$(abspath $(BIN)):$$PATH" xargs -n 1 -P 2 $(BIN)/jupyter execute $(SAVE)

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

# Each target installs only the extra that it needs. Python compiles a module when it is first used.
$(VENV)/.has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --no-compile \
		--editable ".$(filter-out [base],[$*])"
	touch $@

$(OLDEST)/.installed: pyproject.toml
	$(PYTHON) -m venv --clear $(OLDEST)
	sed -n '/^dependencies = /,/^]/s/^ *"\([^>]*\)>=\([^"]*\)".*/\1==\2/p' $< > $(OLDEST)/pins.txt
	$(OLDEST)/bin/pip install --quiet --constraint $(OLDEST)/pins.txt --editable ".[test]"
	touch $@
