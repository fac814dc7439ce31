# make run           fit the simulated example, print the constraints and draw chains/quick.png
# make test          run the tests
# make test-quick    run those that are not marked slow
# make test-lowest   run all in a second environment, at the lower bounds of pyproject.toml
# make docs          build the manual as a site, in build/html
# Each sets up .venv first, and needs Python 3.11 or later: `make run PYTHON=python3.12` picks one.

PYTHON ?= python3
BIN := .venv/bin
LOWEST ?= .venv/lowest
TESTS ?= -n 2

.PHONY: run test test-quick test-lowest docs clean

run: chains/quick.emulated.yaml
	@rm -f chains/quick.*.locked
	$(BIN)/cobaya-flaglet sample --force $<
	$(BIN)/cobaya-flaglet contours chains/quick --truth data/example.h5 --force -o chains/quick.png

chains/quick.emulated.yaml: yaml_examples/quick.yaml data/example.h5 .venv/installed $(wildcard cobaya_flaglet/*/*.py cobaya_flaglet/*/*/*.py)
	$(BIN)/cobaya-flaglet emulate $< --force -o chains/quick.emulated

# The install compiles nothing, so without its cache of bytecode each command would be slow to start.
run test test-quick test-lowest docs: export PYTHONDONTWRITEBYTECODE :=

test: .venv/installed-test
	PATH="$(CURDIR)/$(BIN):$$PATH" OMP_NUM_THREADS=1 $(BIN)/python -m pytest $(TESTS)

test-quick: TESTS += -m "not slow"
test-quick: test

test-lowest: $(LOWEST)/bin/uv
	$< pip install -q --python $(LOWEST)/bin/python --only-binary :all: --no-binary cobaya-flaglet --resolution lowest-direct --upgrade -e ".[test]"
	PATH="$(abspath $(LOWEST))/bin:$$PATH" OMP_NUM_THREADS=1 $(LOWEST)/bin/python -m pytest $(TESTS)

# Always from scratch, since Sphinx cannot tell when the code has changed the generated pages.
docs: .venv/installed-docs
	rm -rf build/html
	$(BIN)/python -m sphinx --quiet --fail-on-warning --conf-dir docs/site . build/html
	@echo "Open build/html/index.html in a browser."

$(LOWEST)/bin/uv:
	$(PYTHON) -m venv $(LOWEST)
	$(LOWEST)/bin/python -m pip install --disable-pip-version-check -q uv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --disable-pip-version-check --no-compile -q -e .
	@touch $@

.venv/installed-test .venv/installed-docs: .venv/installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --disable-pip-version-check --no-compile -q -e ".[$*]"
	@touch $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed.")'
	$(PYTHON) -m venv .venv

clean:
	rm -rf .venv build/html chains/quick.*
