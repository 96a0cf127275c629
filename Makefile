PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST ?= .venv-lowest

.PHONY: demo test test-lowest lint audit benchmark figures

demo: $(VENV)/.package
	$(BIN)/python examples/demo.py

# The kernels compile once beforehand, so that the test processes do not each do it.
COMPILE = $(1)/python -c "import polyconvex as pc; pc.envelope(pc.Energy('(F11^2 - F11)^2', (1, 1)), [[[0.3]]] * 32)" & first=$$!; \
	$(1)/polyconvex stability "I1 + log(s1*s2)^2" --shape 2x2 --stretches 1:1.01 > /dev/null && wait $$first

test: $(VENV)/.tools
	$(call COMPILE,$(BIN))
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 2

# The environment may have been made from another clone, so the package is installed again.
test-lowest: $(LOWEST)/.lowest
	$(LOWEST)/bin/pip install --quiet --no-deps --editable .
	$(call COMPILE,$(LOWEST)/bin)
	OMP_NUM_THREADS=1 $(LOWEST)/bin/pytest -n 2 $(ARGS)

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

audit: $(VENV)/.tools
	$(BIN)/python -m audit $(ARGS)

benchmark: $(VENV)/.tools
	$(BIN)/python benchmarks/envelopes.py
	$(BIN)/python benchmarks/finite_elements.py block tangents
	$(BIN)/python benchmarks/random_energies.py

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

$(LOWEST)/.lowest: pyproject.toml .ci/lowest.py
	$(PYTHON) -m venv $(LOWEST)
	$(LOWEST)/bin/python .ci/lowest.py > $(LOWEST)/lowest.txt
	$(LOWEST)/bin/pip install --quiet --constraint $(LOWEST)/lowest.txt --editable ".[dev]"
	touch $@
