PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow lint benchmark coverage clean

demo: $(VENV)/installed
	$(BIN)/mcuq run studies/swirl --out results/swirl

test: $(VENV)/installed-dev
	$(BIN)/pytest -n 2

test-slow: $(VENV)/installed-dev
	$(BIN)/pytest -m slow

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: $(VENV)/installed-peers
	$(BIN)/python -m benchmarks

coverage: $(VENV)/installed
	$(BIN)/python -m benchmarks.coverage

clean:
	rm -rf $(VENV) build results

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/installed-dev: $(VENV)/installed
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

$(VENV)/installed-peers: $(VENV)/installed
	$(BIN)/pip install --quiet --editable '.[peers,chaos,fluids]'
	touch $@
