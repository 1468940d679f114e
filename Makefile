NETFORM := .venv/bin/netform
PYTEST := .venv/bin/python -m pytest --numprocesses 2 --dist worksteal
READY := .venv/ready

.DEFAULT_GOAL := help
EXPERIMENTS := network branching accuracy errors relaxation tc6 graph-limit
.PHONY: help install test test-slow test-all lint convergence degrees paper figures $(EXPERIMENTS)
.PHONY: veins models leaf leaves loops adaptivity benchmark benchmark-quick stress docs site no-python

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z0-9-]+:.*## / {printf "  make %-20s %s\n", $$1, $$2}' $(MAKEFILE_LIST)

install: $(READY) ## Create .venv with Firedrake and this package

test: $(READY) ## Run the tests that are not marked slow
	$(PYTEST) -m "not slow"

test-slow: $(READY) ## Run the slow ones
	$(PYTEST) -m slow

test-all: $(READY) ## Run both
	$(PYTEST)

lint: $(READY) ## Run ruff, mypy and the check of the layers
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports --no-cache

convergence: $(READY) ## Errors and rates of TC1 to TC5, into results/
	$(NETFORM) convergence TC1 TC2 TC3 TC4 TC5 --levels 5 --out results

degrees: $(READY) ## The same at degrees 2, 3 and 4, into results/degree-K/
	for k in 2 3 4; do $(NETFORM) convergence TC1 TC2 TC3 TC4 TC5 --set n=4 --levels 4 \
		--degree $$k --out results/degree-$$k || exit; done

paper: $(EXPERIMENTS) ## All experiments below, and the report (use -j2)
	$(NETFORM) paper report

network: ## The paper's network, 512 x 512
branching: ## The branching network, 256 x 256
accuracy: ## The network at two tolerances, 256 x 256
errors: ## Errors and rates, unless they have been run
relaxation: ## The flow for TC2 and TC4 on five levels
tc6: ## The flow for TC6 at four p
graph-limit: ## The graph energy under refinement
$(EXPERIMENTS): $(READY)
	$(NETFORM) paper $@

figures: $(READY) ## Redraw the paper's figures and report without solving
	$(NETFORM) paper --redraw

adaptivity: $(READY) ## Adaptive against uniform meshes, into results/
	$(NETFORM) adaptivity

veins: $(READY) ## One network on four meshes, with its measures, into results/
	$(NETFORM) vein-study

models: $(READY) ## One source under four models of adaptation, into results/
	$(NETFORM) model-study

leaf: $(READY) ## The README's picture, and a leaf on a mesh with its movie, into results/
	cd results && ../.venv/bin/python ../examples/venation.py
	$(NETFORM) run Leaf --movie --out runs/leaf --overwrite
	$(NETFORM) veins runs/leaf
	cp runs/leaf/growth.png results/leaf.png
	cp runs/leaf/growth.gif results/leaf.gif
	cp runs/leaf/veins.png results/leaf_veins.png

leaves: $(READY) ## Time growth, the search and a large picture, into results/
	.venv/bin/python -m benchmarks.leaves

loops: $(READY) ## The picture of examples/loops.py, into results/
	cd results && ../.venv/bin/python ../examples/loops.py

benchmark: .venv/peer ## Time the solvers beside their peers (PARTS="expert bounds ...")
	.venv/bin/python -m benchmarks $(PARTS)

benchmark-quick: .venv/peer ## The same on tiny meshes, into runs/
	.venv/bin/python -m benchmarks --quick --out runs/benchmark-quick $(PARTS)

stress: $(READY) ## Check hundreds of random problems, graphs and laws, into results/
	.venv/bin/python -m benchmarks.stress

site: .venv/sphinx ## Build the manual as a site, into build/site/
	.venv/bin/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs \
		--doctree-dir build/doctrees . build/site
	@echo "Open build/site/index.html"

docs: $(READY) ## Run the manual's code, and renew its output and pictures (PAGES="gallery ...")
	.venv/bin/python docs/generate.py $(PAGES)

.venv/sphinx: $(READY)
	.venv/bin/python -m pip install --quiet --editable '.[site]'
	touch $@

.venv/peer: $(READY)
	.venv/bin/python -m pip install --quiet --editable '.[benchmark]'
	touch $@

$(READY): pyproject.toml setup.py .venv/bin/pip
	.venv/bin/python -m pip install --quiet --no-compile --editable '.[dev]'
	$(NETFORM) setup
	@# Where Python may write no bytecode, importing Firedrake would take five times as long.
	@[ -z "$$PYTHONDONTWRITEBYTECODE" ] || .venv/bin/python -W ignore -m compileall -qq -j0 \
		-x '/(tests|mypyc?|pip)/' .venv/lib firedrake_netform problems || true
	touch $@

# Also when the cache, to which the environment's Python links, has been removed.
.venv/bin/pip: $(if $(realpath .venv/bin/python),,no-python)
	@sh firedrake_netform/cli/installing/bootstrap.sh .venv
	@touch $@
