PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
OLDEST = .venv-oldest

# Two workers fill two cores, so threads in BLAS would only wait for each other. A worker that runs
# out of tests takes some from the other. ARGS passes more options to pytest.
PYTEST = OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal

# Packages are installed without bytecode, and Python compiles a module when it is first used. If it
# could not keep the result, every process would compile PyMC and all its dependencies again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: example quick test test-all oldest lint docs notebooks pin

example: $(VENV)/.has-base
	$(BIN)/shockbayes analyze examples/seals.csv --time 3000 --out results --overwrite --seed 1

# What needs no sampler and little compiling.
QUICK = systems circuits evidence experts priors/test_gamma.py inputs/test_autopsy.py \
	inputs/test_lifetimes.py inputs/test_system_file.py reliability/test_life.py exact/test_autopsy.py
quick: $(VENV)/.has-test
	$(PYTEST) -m "not slow" $(addprefix tests/,$(QUICK)) $(ARGS)

test: $(VENV)/.has-test
	$(PYTEST) -m "not slow" $(ARGS)

test-all: $(VENV)/.has-test
	$(PYTEST) $(ARGS)

# All the tests with every dependency at its lower bound. Use Python 3.11, the oldest allowed.
# The warning is from the oldest Matplotlib's calls to the newest pyparsing.
oldest: BIN = $(OLDEST)/bin
oldest: $(OLDEST)/.installed
	$(PYTEST) -W ignore::pyparsing.PyparsingDeprecationWarning $(ARGS)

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

# Pins the release that is checked out in CHECKOUT, in the two environments that .ci/run makes.
PIN = cd tests && PYTHONPATH="$(abspath $(CHECKOUT))"
pin:
	@test -d "$(CHECKOUT)/shockbayes" || { echo "Usage: make pin CHECKOUT=folder"; exit 2; }
	$(PIN) ../.venv-pymc6/bin/python -m released.write
	$(PIN) ../.venv-pymc5/bin/python -m released.write --finish

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

# Each target installs only the extra that it needs. The extra `dev` includes the others.
$(VENV)/.has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --no-compile \
		--editable ".$(filter-out [base],[$*])"
	touch $@ $(if $(filter dev,$*),$(addprefix $(VENV)/.has-,base test docs notebooks))

$(OLDEST)/.installed: pyproject.toml
	$(PYTHON) -m venv --clear $(OLDEST)
	sed -n '/^dependencies = /,/^]/s/^ *"\([^>]*\)>=\([^"]*\)".*/\1==\2/p' $< > $(OLDEST)/pins.txt
	$(OLDEST)/bin/pip install --quiet --constraint $(OLDEST)/pins.txt --editable ".[test]"
	touch $@
