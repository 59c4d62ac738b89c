PYTHON ?= python3
CORES ?= all
BIN := .venv/bin

.PHONY: run test lint docs

run: .venv/.workflow
	$(BIN)/snakemake --cores $(CORES)
	@echo "Open results/report.html"

test: .venv/.dev
	$(BIN)/pytest --numprocesses auto --dist loadfile

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PATH="$(BIN):$$PATH" $(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint

docs: .venv/.dev
	$(BIN)/python scripts/config_reference.py > docs/config.md

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.workflow: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[workflow]"
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[workflow,dev]"
	touch $@ .venv/.workflow
