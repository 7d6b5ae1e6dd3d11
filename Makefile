PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
BENCH ?= speed default_prior pipeline

export PREFECT_SERVER_ANALYTICS_ENABLED ?= false
export DO_NOT_TRACK ?= 1
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: setup dev demo docs test test-all lint bench

setup: .venv/.installed  ## Build .venv and compile the kernels
	@$(BIN)/python -m compileall -q massdist
	@$(BIN)/python -m massdist.warmup

.venv/.installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "massdist needs Python 3.11 or later. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(INSTALL) --editable '.[test]'
	@touch $@

dev: setup .venv/.developing  ## Add the linters and what the system tests need

.venv/.developing: .venv/.installed
	$(INSTALL) --editable '.[dev]'
	$(INSTALL) --no-build-isolation pynkowski==1.1.2  # it does not build in isolation
	@touch $@

demo: setup  ## A small simulated survey, as a Prefect flow
	$(BIN)/massdist demo --survey --prefect

docs: .venv/.installed  ## The manual as a searchable site. Any warning is an error
	$(INSTALL) --editable '.[docs]'
	rm -rf docs/api docs/site
	$(BIN)/sphinx-build --quiet --fail-on-warning docs docs/site
	@echo "Open docs/site/index.html"

test: setup  ## The quick tests
	$(BIN)/pytest -q -n 2 --dist loadfile -m "not system"

test-all: dev  ## The rest: real clusters, servers, faults, a browser and the notebooks
	$(BIN)/pytest -q -n 2 --dist loadfile -m system

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: dev  ## Choose with BENCH=name
	for name in $(BENCH); do $(BIN)/python -m benchmarks.$$name || exit 1; done
