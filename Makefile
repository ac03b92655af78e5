PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
# The first is installed, and the others are tested from folders of their own.
NAMASTER := 3.0.1
OLDER_NAMASTER := 2.6
OLDEST_DUCC := 0.36.0

.PHONY: test lint demo compare clean

test: lint $(VENV)/.namaster .hosts/$(OLDER_NAMASTER)/pymaster .hosts/$(OLDEST_DUCC)/ducc0
	PYTHONPATH=.hosts/$(OLDEST_DUCC)/ducc0 $(BIN)/python -m pytest -q tests/backend/test_masks.py
	PYTHONPATH=.hosts/$(OLDER_NAMASTER) $(BIN)/python -m pytest -q tests/adapters/namaster
	OMP_WAIT_POLICY=passive $(BIN)/python -m pytest -q -n 2 --dist loadfile

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

demo: $(VENV)/.demo
	$(BIN)/python -m comparison.demo

compare: $(VENV)/.test $(VENV)/.namaster
	$(BIN)/python -m pip install -q camb pywiggle
	$(BIN)/python -m comparison

clean:
	rm -rf $(VENV) .hosts build dist demo.png

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.demo: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e '.[pspy,plot]'
	touch $@

$(VENV)/.test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e '.[test]'
	touch $@

$(VENV)/.namaster: | $(VENV)/.test
	scripts/build-pymaster $(BIN)/python $(NAMASTER)
	touch $@

.hosts/%/pymaster: | $(VENV)/.test
	scripts/build-pymaster $(BIN)/python $* --target $(CURDIR)/.hosts/$*

.hosts/%/ducc0: | $(VENV)/.test
	$(BIN)/python -m pip install -q --no-deps --target $@ ducc0==$*
