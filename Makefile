# Each target sets up all it needs in $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Left to itself pip takes the newest torch, on Linux a CUDA build of several GB.
TORCH ?= torch==2.13.0
PYTHON_NEWEST ?= python3.13
# What `test-newest` and `test-oldest` run. Tests that need torch are skipped there.
CORE_TESTS ?= -n 2 tests/test_package.py $(addprefix tests/,_numba algorithms baselines envs io radio rendering scenario)

.PHONY: demo docs test test-newest test-oldest lint

demo: $(VENV)/.agents
	$(BIN)/mcpgym train --out runs/demo --steps 320000 --resume
	$(BIN)/mcpgym evaluate --policy runs/demo all

docs: $(VENV)/.docs
	$(BIN)/python docs/_site/build.py

test: $(VENV)/.dev
	$(BIN)/pytest -n 2

test-newest test-oldest: test-%: $(VENV)-%/.core
	PYTHONPATH=tests $(VENV)-$*/bin/pytest -p without_torch $(CORE_TESTS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.agents $(VENV)/.dev $(VENV)/.docs: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet $(TORCH)
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

$(VENV)-newest/.core: pyproject.toml
	$(PYTHON_NEWEST) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --editable ".[test]"
	touch $@

# Each dependency at its lower bound: the lines `"name>=1.2",` of pyproject.toml become name==1.2.
$(VENV)-oldest/.core: pyproject.toml
	$(PYTHON) -m venv $(@D)
	sed -n '/^dependencies/,/^]/s/ *"\(.*\)>=\([0-9.]*\).*/\1==\2/p' $< > $(@D)/bounds.txt
	$(@D)/bin/python -m pip install --quiet --constraint $(@D)/bounds.txt --editable ".[test]"
	touch $@
