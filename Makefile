PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SKEWFIT := $(BIN)/skewfit

.PHONY: demo test lint installs paper data bench study clean

demo: $(VENV)/.installed
	$(SKEWFIT) fit sample_data/glass.csv --format table

test: $(VENV)/.installed-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --dist worksteal

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

installs:
	.ci/installs $(PYTHONS)

data:
	$(PYTHON) benchmarks/export_data.py

bench: $(VENV)/.installed-bench data
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/everyday.py
	OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/effects_study.py
	OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/mixture_speed.py
	$(BIN)/python benchmarks/returns.py
	$(BIN)/python benchmarks/several.py
	$(BIN)/python -m benchmarks.heuristics

study: $(VENV)/.installed-study data
	$(BIN)/python benchmarks/study.py
	$(BIN)/python benchmarks/suggestions_study.py
	if [ -d ../shared/corpus ]; then \
	  $(BIN)/python ../shared/score_effects.py && $(BIN)/python ../shared/score_coverage.py; \
	fi

clean:
	rm -rf $(VENV) build

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	$(BIN)/python -m compileall -q skewfit
	touch $@

$(VENV)/.installed-%: $(VENV)/.installed
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[$*]'
	touch $@

# The figures of Azzalini and Capitanio (2003), by their numbers there, each beside the numbers behind it.
FIGURES ?= build/paper
SUFFIX ?= png
GLASS := --config configs/glass.yaml
MARIETTA := --config configs/marietta.yaml
to = --plot $(FIGURES)/$(1).$(SUFFIX) -o $(FIGURES)/$(1).json --quiet > /dev/null

paper: $(VENV)/.installed
	mkdir -p $(FIGURES)
	for k in 1 2 3 4 5 6; do \
	  $(SKEWFIT) density configs/models/perturbed-beta-$$k.yaml --plot $(FIGURES)/1-beta-$$k.$(SUFFIX) || exit; \
	done
	$(SKEWFIT) healy --config configs/ais.yaml $(call to,2-ais-healy)
	$(SKEWFIT) compare $(GLASS) --family st,jones-faddy $(call to,3-glass-fit)
	$(SKEWFIT) healy $(GLASS) $(call to,4-glass-healy)
	$(SKEWFIT) profile $(GLASS) --param alpha $(call to,5a-glass-alpha)
	$(SKEWFIT) profile $(GLASS) --param log_nu $(call to,5b-glass-log-nu)
	$(SKEWFIT) profile $(GLASS) --param log_omega,alpha $(call to,5c-glass-log-omega-alpha)
	$(SKEWFIT) profile $(GLASS) --param alpha,log_nu $(call to,5d-glass-alpha-log-nu)
	$(SKEWFIT) fit $(MARIETTA) $(call to,6-7-marietta-fit)
	$(SKEWFIT) profile $(MARIETTA) --param alpha $(call to,8a-marietta-alpha)
	$(SKEWFIT) profile $(MARIETTA) --param alpha,log_nu $(call to,8b-marietta-alpha-log-nu)
	$(SKEWFIT) healy $(MARIETTA) $(call to,9-marietta-healy)
	@echo "The figures are in $(FIGURES)/"
