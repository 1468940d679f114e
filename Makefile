PYTHON ?= python3
NETFORM := .venv/bin/netform
READY := .venv/ready

.DEFAULT_GOAL := help
.PHONY: help install test lint convergence

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z0-9-]+:.*## / {printf "  make %-20s %s\n", $$1, $$2}' $(MAKEFILE_LIST)

install: $(READY) ## Create .venv with Firedrake and this package

test: $(READY) ## Run the tests
	.venv/bin/python -m pytest

lint: $(READY) ## Run ruff and mypy
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

convergence: $(READY) ## Errors and rates of TC1 to TC5, into results/
	$(NETFORM) convergence TC1 TC2 TC3 TC4 TC5 --levels 5 --out results

$(READY): pyproject.toml setup.py | .venv/bin/pip
	.venv/bin/python -m pip install --quiet --editable '.[dev]'
	$(NETFORM) setup
	touch $@

.venv/bin/pip:
	@# Debian ships venv apart from Python.
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null \
		|| { apt-get update -qq && apt-get install -qq --yes python3-venv; } \
		|| { echo 'First run: sudo apt-get install python3-venv' >&2; exit 2; }
	$(PYTHON) -m venv .venv
	@# A Firedrake that this Python already has is used, even from another virtual environment.
	@if $(PYTHON) -c 'import firedrake' 2>/dev/null; then \
		$(PYTHON) -c 'import site, sys; [print(f"import site; site.addsitedir({p!r})") for p in sys.path if p]' \
		> "$$(.venv/bin/python -c 'import site; print(site.getsitepackages()[0])')/outer-firedrake.pth"; \
	fi
