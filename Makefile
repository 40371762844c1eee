# Every target sets up its own environment in .venv. Only Python 3.11 or later and make are needed.
PYTHON ?= python3
BIN := .venv/bin
RERUN := MCATE_RECOMPUTE=all $(BIN)/nbdev-test --flags slow --cell-timeout 0 --n-workers 0 --save
CLEAN := $(BIN)/nbdev-clean && $(BIN)/python tools/clean_outputs.py
# Not pyproject.toml: nbdev-export rewrites it each time.
REQUIREMENTS := settings.ini setup.py

# Recompute the results of each notebook in $(1), one after another, and store its outputs.
rerun = for notebook in $(1); do $(RERUN) $$notebook || exit 1; done; $(CLEAN)

.PHONY: demo quick test pytest notebooks lint export docs refresh lab evidence bench ablation calibration decisions real-data paper paper-quick

demo: .venv/.has-package
	$(BIN)/mcate gbsg2

# A contributor's loop: these tests fit few models, and small ones.
QUICK_TESTS := formulas parity inputs site
quick: export lint
	$(BIN)/pytest -q $(QUICK_TESTS:%=tests/test_%.py)

# The three are independent: `make -j2 test` runs them side by side.
test: pytest notebooks lint

pytest: .venv/.has-dev
	$(BIN)/pytest -q

notebooks: .venv/.has-dev
	$(BIN)/nbdev-test

lint: .venv/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

lab: .venv/.has-dev .venv/.has-lab
	$(BIN)/jupyter lab nbs

# After editing a notebook: write the modules and the README.
export: .venv/.has-dev
	$(BIN)/ruff format -q .
	$(BIN)/nbdev-export
	$(BIN)/python tools/readme.py

docs: .venv/.has-dev
	$(BIN)/python tools/build_site.py

# Run the notebooks and store their outputs, which the site shows. Long studies are read from their result files.
# ONLY names one notebook or folder.
refresh: export
	$(BIN)/nbdev-test --save $(ONLY)
	$(CLEAN)
	$(BIN)/python tools/readme.py

# Each of these takes from many minutes to hours. Follow them with `make refresh`, for the pages that quote them.
evidence: real-data ablation bench calibration decisions

real-data: .venv/.has-dev .venv/.has-bench
	$(call rerun,nbs/real_data.ipynb)

bench: .venv/.has-dev .venv/.has-bench
	$(call rerun,nbs/benchmarks*.ipynb nbs/tutorials/*_econml.ipynb)

ablation: .venv/.has-dev
	$(call rerun,nbs/ablation*.ipynb)

calibration: .venv/.has-dev
	$(call rerun,nbs/calibration*.ipynb)

decisions: .venv/.has-dev .venv/.has-bench
	$(call rerun,nbs/decisions*.ipynb)

# Finished replicates are kept in _runs, so this resumes. Delete _runs to start afresh.
paper: .venv/.has-dev
	$(BIN)/python nbs/paper/harness.py
	$(BIN)/nbdev-test --save nbs/paper
	$(CLEAN)

# The same harness and notebooks at a small size, in a new temporary folder.
paper-quick: .venv/.has-dev
	$(BIN)/python tools/paper_quick.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.has-package: $(REQUIREMENTS) | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

.venv/.has-%: $(REQUIREMENTS) | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@ .venv/.has-package
