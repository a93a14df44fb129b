PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow lint bench tutorials kernels clean

demo: kernels
	$(BIN)/python examples/demo.py

test: $(VENV)/.dev kernels
	$(BIN)/python -m pytest -n 2 --dist worksteal -m "not slow"

# Examples and tutorials at a reduced size, and the wheel.
test-slow: $(VENV)/.dev kernels
	$(BIN)/python -m pytest -n 2 --dist worksteal -m slow

# Runs the tutorials at full size, and stores their pictures.
tutorials: $(VENV)/.dev kernels
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/jupyter execute --inplace --timeout 600 tutorials/*.ipynb

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.dev kernels
	$(BIN)/python -m benchmarks

# Compiles only what has changed.
kernels: $(VENV)/.base
	$(BIN)/python setup.py --quiet build_ext --inplace

$(VENV)/.base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet "setuptools>=77" --editable .
	touch $@

# Sionna is a peer for tests and benchmarks. It must not choose our versions.
$(VENV)/.dev: $(VENV)/.base
	$(BIN)/pip install --quiet --editable ".[dev]"
	$(BIN)/pip install --quiet --no-deps sionna-no-rt==1.2.2
	touch $@

clean:
	rm -rf $(VENV) build dist out *.egg-info
	find e2ecomms -name '*.so' -delete
