PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test bench

demo: .venv/.plot
	$(BIN)/python examples/quickstart.py

test: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict rejsamp
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2

bench: .venv/.dev
	$(BIN)/python benchmarks/run.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

# The stamp file is named after the extra that it installs.
.venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
