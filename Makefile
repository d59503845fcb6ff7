# Every target creates the environment that it needs. `make help` lists them.

PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
READY := $(VENV)/.installed
INSTALL := bin/python -m pip install --quiet --disable-pip-version-check --no-compile --editable '.[dev]'
PYTEST_ARGS ?= --numprocesses 2 --dist worksteal
# Passed to each experiment, as in: make study ARGS='--scheduler tcp://127.0.0.1:8786'
ARGS ?=
EXPERIMENTS := rochdale nltcs nltcs-graphical nltcs-face senate grids agreement laplace study validate \
	size population-coverage real optima density bench verdicts ablation blanks clusters ordered \
	stability effect-coverage false-links known-graphs
SOURCES := $(shell find mosslike -name '*.py')

# pip compiles no bytecode, so Python must keep what it compiles, or every test's process starts slowly.
unexport PYTHONDONTWRITEBYTECODE

ifneq ($(wildcard ../shared/data),)
export MOSSLIKE_DATA ?= $(abspath ../shared/data)
endif

.DEFAULT_GOAL := help
.NOTPARALLEL:
.PHONY: help install test test-all linted-and-compiled test-lowest test-newest lint format quick all \
	$(EXPERIMENTS) no-options nltcs-repeat on-time mixing held-out

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "  %-20s %s\n", $$1, $$2}' Makefile

install: $(READY) ## Create .venv, with mosslike and the development tools

$(READY): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(VENV)/$(INSTALL)
	touch $@

test: linted-and-compiled ## Run the linters and the tests, but for their extended cases
	$(BIN)/pytest -m 'not extended' $(PYTEST_ARGS)

test-all: linted-and-compiled ## Run those too, which include a quick run of each experiment
	$(BIN)/pytest $(PYTEST_ARGS)

linted-and-compiled: $(READY)
	$(BIN)/python tests/compile_kernels.py & $(MAKE) lint && wait $$!

test-lowest: build/lowest/.installed ## Test with each dependency at its lower bound: PYTHON=python3.11
	build/lowest/bin/pytest $(PYTEST_ARGS)

test-newest: ## Test with the newest dependencies, installed afresh: PYTHON=python3.14
	$(PYTHON) -m venv --clear build/newest
	build/newest/$(INSTALL)
	build/newest/bin/pytest $(PYTEST_ARGS)

build/lowest/.installed: pyproject.toml
	$(PYTHON) -m venv --clear $(@D)
	sed -n '/^dependencies/,/^all =/p' $< | grep -oE '[][a-z0-9-]+>=[0-9.]+' \
		| sed -E 's/(\[.*\])?>=/==/' > $(@D)/pins.txt
	$(@D)/$(INSTALL) --constraint $(@D)/pins.txt
	touch $@

lint: $(READY) ## Run ruff, mypy and import-linter
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

format: $(READY) ## Format the code
	$(BIN)/ruff format .

all: $(EXPERIMENTS:%=build/done/%) ## Rerun into results/ each experiment that this source has not yet run

build/done/%: $(SOURCES) $(READY)
	$(MAKE) $*
	mkdir -p $(@D) && touch $@

quick: ## Run a tiny version of every experiment into build/quick/
	$(MAKE) $(EXPERIMENTS) no-options ARGS='--quick $(ARGS)'

rochdale: ## Search Rochdale
nltcs: ## Search the hierarchical models of NLTCS, with two seeds
nltcs-graphical: ## Search its graphical models
nltcs-repeat: nltcs
nltcs-face: ## Bound and find the face of a graphical model of NLTCS
senate: ## Find the face of an Ising graph of the Senate, and search
grids: ## Exact faces and bounds on grids
agreement: ## Compare the three methods on 20,000 random tables
laplace: ## Measure the error of Laplace's approximation
study: ## Simulate: should BIC be corrected?
validate: ## Cross-validate the criteria on Rochdale and NLTCS
size: ## Measure how often simulated tests reject a true model
population-coverage: ## Measure how often the interval holds a known population total
real: ## Search twelve real tables, against their records and for held-out loss
on-time mixing held-out: real
no-options: ## Search them and the Senate with no options; not in `all`, since it takes 50 minutes
optima: ## Search for ten proven optima
verdicts: ## Count the claims of convergence, and their errors, where the truth is known
ablation: ## Turn off each device of the search in turn
false-links: ## Count the false links that the defaults find in noise, trees and traps
known-graphs: ## Count the true edges that the default prior costs, and the stable ones that fail
blanks: ## Count the true and false edges found when values are blank
clusters: ## Count the false edges of clustered samples
ordered: ## Time pbic on wide Likert surveys, and compare its edges with the truth
stability: ## Count the edges of half a table that fail in the other half
effect-coverage: ## Measure how often the intervals of headline odds ratios hold the truth
density: ## Predict the test files of the density-estimation benchmark
bench: ## Time against R's loglin (needs Rscript)

$(EXPERIMENTS) no-options: $(READY)
	$(BIN)/python experiments/$(subst -,_,$@).py $(ARGS)
