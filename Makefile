# Each target sets up what it needs in .venv.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# Each worker is a process of its own, so the libraries' own threads would only compete.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --dist worksteal
TEST_EXTRA ?= test
CUDA ?= cuda13
RAPIDS := .venv-rapids

.PHONY: demo test test-quick test-slow test-servers test-emulated lint reference benchmarks gpu-report

demo: $(VENV)/.with-core
	$(BIN)/obligor demo --quarter

test: $(VENV)/.with-test
	$(PYTEST) -m 'not slow'

test-quick: $(VENV)/.with-$(TEST_EXTRA)
	$(PYTEST) -q -m 'not slow and not thorough'

test-slow: $(VENV)/.with-test
	$(PYTEST) -m slow

test-servers: $(VENV)/.with-test-servers
	$(PYTEST) -m servers

test-emulated: ARCHITECTURE ?= 80
test-emulated: STREAMS ?= default per-thread own
test-emulated:
	$(MAKE) VENV=$(RAPIDS) $(RAPIDS)/.with-$(CUDA),test
	set -e; for stream in $(STREAMS); do \
		OBLIGOR_TEST_STREAM=$$stream OBLIGOR_EMULATE=$(ARCHITECTURE) \
		$(subst $(BIN),$(RAPIDS)/bin,$(PYTEST)) -q -m 'cuda and not slow'; \
	done

lint: $(VENV)/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-logo
	$(BIN)/mypy

reference: $(VENV)/.with-core
	$(BIN)/python -m tools.write_reference

benchmarks: $(VENV)/.with-benchmarks
	$(BIN)/python -m benchmarks --quick

gpu-report:
	$(MAKE) VENV=$(RAPIDS) $(RAPIDS)/.with-$(CUDA),test-cpu,benchmarks
	$(RAPIDS)/bin/python -m tools.gpu_report $(OPTIONS)

# The pip that comes with Python 3.11 cannot resolve RAPIDS.
$(BIN)/python:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --upgrade pip

$(VENV)/.with-core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	$(BIN)/python -m compileall -q engine kernels
	touch $@

$(VENV)/.with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]' $(PINS)
	$(BIN)/python -m compileall -q engine kernels
	touch $@
