PYTHON ?= python3
CORES ?= all
BIN := .venv/bin

.PHONY: run test lint docs

run: .venv/.workflow .venv/.kernels
	$(BIN)/snakemake --cores $(CORES)
	@echo "Open results/report.html"

test: .venv/.dev .venv/.kernels
	$(BIN)/pytest --numprocesses auto --dist loadfile

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint

docs: .venv/.dev
	$(BIN)/python scripts/config_reference.py > docs/config.md

# numba's cache misses an edit to a kernel that a kernel in another file calls.
.venv/.kernels: $(wildcard qdesn/inference/*.py) | $(BIN)/python
	find qdesn -name '*.nb[ic]' -delete
	$(BIN)/python -m compileall -q qdesn
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.workflow: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[workflow]"
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[workflow,dev]"
	touch $@ .venv/.workflow
