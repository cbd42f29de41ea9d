# Each target first makes .venv and installs hpcsdp there, with its own MPI.
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
INSTALLED := $(VENV)/.installed
export PATH := $(BIN):$(PATH)
# The reference cases. Tests that need them are skipped without them.
export HPCSDP_CASES ?= $(realpath ../shared/cases)

.PHONY: demo test test-slow bench lint install clean

demo: $(INSTALLED)
	$(BIN)/mpirun -n 2 $(BIN)/hpcsdp check ising3d --lambda 11 --at 0.518,1.35

test: $(INSTALLED)
	$(BIN)/pytest $(ARGS)

test-slow: $(INSTALLED)
	$(BIN)/pytest -m slow $(ARGS)

bench: $(INSTALLED)
	$(BIN)/python tests/benchmarks/versus_sdpb.py $(ARGS)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: $(INSTALLED)

# The install is editable: only the native code and the dependencies call for a new one.
$(INSTALLED): pyproject.toml $(wildcard hpcsdp/mp/native/*)
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[mpich,test,lint]'
	touch $@

clean:
	rm -rf .venv build dist
