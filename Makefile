PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint audit benchmark figures

demo: $(VENV)/.package
	$(BIN)/python examples/demo.py

# The kernels compile once beforehand, so that the test processes do not each do it.
test: $(VENV)/.tools
	$(BIN)/python examples/demo.py > /dev/null
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 2

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

audit: $(VENV)/.tools
	$(BIN)/python -m audit $(ARGS)

benchmark: $(VENV)/.package
	$(BIN)/python benchmarks/envelopes.py

figures: $(VENV)/.tools
	$(BIN)/python examples/quadruple_well.py --points 101 --output docs/figures/quadruple-well.png
	$(BIN)/python examples/timing_histogram.py --points 300 --output docs/figures/times.png

$(VENV)/.package: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.tools: $(VENV)/.package
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@
