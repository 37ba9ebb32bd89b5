# Every target first builds .venv from constraints.txt. That needs Python 3.11 to 3.14, and no root.

PYTHON ?= python3
PORT ?= 8080
BIN := .venv/bin
READY := .venv/.ready
INSTALL := $(BIN)/uv pip install --quiet --python $(BIN)/python --constraint constraints.txt
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest

# Without bytecode on disk, every import is several times slower.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: help install install-benchmarks demo up test test-exhaustive test-browser test-cluster test-wheel test-compose lint docs reference constraints

help:  ## List the targets
	@sed -n 's/^\([a-z-]*\):.*## /\1:/p' Makefile | awk -F: '{printf "make %-19s %s\n", $$1, $$2}'

install: $(READY)  ## Build .venv

install-benchmarks: $(READY)  ## Add the peers that the benchmarks compare with
	$(INSTALL) --group benchmarks

demo: $(READY)  ## Generate sample load, and clean it by running the DAG once
	@$(BIN)/python -m scripts.demo

up: $(READY)  ## Start Airflow and its UI on loopback (CONFIG=job.toml PORT=8080)
	@$(BIN)/python -m scripts.up --port $(PORT) $(if $(CONFIG),--config "$(CONFIG)")

test: $(READY)  ## Run the tests that need only Python
	$(PYTEST) --numprocesses auto --maxprocesses 4 --dist loadfile $(ARGS)

test-exhaustive: $(READY)  ## Run the long sweeps, of which `make test` runs samples
	$(PYTEST) -m exhaustive --numprocesses auto --maxprocesses 4 --dist loadfile $(ARGS)

test-browser: $(READY)  ## Test the review app in Chromium
	$(PYTEST) -m browser $(ARGS)

test-cluster: $(READY)  ## Run the DAG on PostgreSQL, Redis and two Celery workers
	$(PYTEST) -m cluster tests/airflow/test_cluster.py $(ARGS)

test-wheel: $(READY)  ## Install the package afresh, also on its oldest dependencies, and use it
	$(PYTEST) -m wheel tests/test_packaging.py $(ARGS)

test-compose:  ## Validate docker-compose.yml
	TSCLEAN_JOB=./demo POSTGRES_PASSWORD=x REDIS_PASSWORD=x JWT_SECRET=x API_SECRET_KEY=x FERNET_KEY=x \
		$$(command -v docker-compose || echo docker compose) config --quiet

lint: $(READY)  ## Check style, formatting, types and import layers
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(READY)  ## Build the manual into site/, and fail on a broken link
	$(INSTALL) --group docs
	rm -rf site build/doctrees
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs --doctree-dir build/doctrees . site
	@echo "Open site/index.html"

reference: $(READY)  ## Write docs/reference/ again from the code
	$(BIN)/python -m scripts.reference

constraints: | $(BIN)/uv  ## Pin what pyproject.toml asks for (ARGS=--upgrade moves every pin)
	$(BIN)/uv pip compile pyproject.toml --all-extras --group dev --group benchmarks --group docs --quiet \
		--universal --python-version 3.11 --no-emit-package tsclean --no-annotate --no-header --output-file constraints.txt $(ARGS)

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; (3, 11) <= sys.version_info < (3, 15) or sys.exit("tsclean needs Python 3.11 to 3.14: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt uv

# The libraries' own tests and the development tools are most of the source, and are not worth compiling ahead.
$(READY): pyproject.toml constraints.txt | $(BIN)/uv
	$(INSTALL) --editable '.[celery,s3]' --group dev
	-@$(BIN)/python -m compileall -qq -j 0 -x 'site-packages/(.*/tests|moto|mypyc?|pip|playwright|polars|libcst)/' \
		.venv/lib/python*/site-packages tsclean
	@touch $@
