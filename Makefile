PYTHON ?= python3
CORES ?= all
BIN := .venv/bin
PYTEST := $(BIN)/pytest --numprocesses auto --dist loadfile --no-loadscope-reorder

.PHONY: run test test-slow lint docs graph compiled

run: .venv/.workflow compiled
	@$(BIN)/qdesn run --cores $(CORES)

test: .venv/.dev compiled
	$(PYTEST) -m "not slow"

test-slow: .venv/.dev compiled
	$(PYTEST) -m slow

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PATH="$(BIN):$$PATH" $(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint

docs: .venv/.dev
	$(BIN)/python scripts/config_reference.py > docs/config.md

graph: run
	$(BIN)/snakemake --rulegraph | tred | dot -Tsvg > docs/rules.svg

# Every job starts Python, and some machines keep it from writing bytecode itself.
compiled: | $(BIN)/python
	@$(BIN)/python -m compileall -q qdesn

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.workflow: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[workflow]"
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[workflow,dev]"
	touch $@ .venv/.workflow
