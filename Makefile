PYTHON ?= python3
BIN := .venv/bin
# Without stored bytecode, each notebook and each worker would spend seconds on its imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: setup demo check test lowest lint export run docs lab bench

setup: .venv/full.stamp

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/base.stamp: settings.ini setup.py pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/full.stamp: settings.ini setup.py pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[knockoffs,dask,book,dev]"
	touch $@ .venv/base.stamp

# Notebooks run in their own folders, so a relative path would point elsewhere.
ifdef EBHCC_DATA
override EBHCC_DATA := $(shell cd "$(EBHCC_DATA)" 2>/dev/null && pwd || echo "$(EBHCC_DATA)")
export EBHCC_DATA
endif

# The install tests work offline, from the newest and the lowest wheels of what the package requires, and from those for the newest Python here.
REQUIREMENTS := $(shell sed -n 's/^requirements = //p' settings.ini)
DOWNLOAD := $(BIN)/python -m pip download --quiet --only-binary :all: --dest .venv/wheels
.venv/wheels.stamp: settings.ini | $(BIN)/python
	$(DOWNLOAD) setuptools $(patsubst %,'%',$(REQUIREMENTS))
	$(DOWNLOAD) $(subst >=,==,$(REQUIREMENTS))
	$(DOWNLOAD) --python-version $$($(BIN)/python tests/project/pythons.py) $(patsubst %,'%',$(REQUIREMENTS))
	touch $@

demo: .venv/base.stamp
	$(BIN)/ebhcc demo --method boosted-by

PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --dist worksteal
# The quick tests include the check that the export is up to date.
check: lint
	$(PYTEST) --quiet -m "not slow and not simulation"

# pyarrow changes how pandas stores strings, so the tests of tables run with it and without.
TABLE_TESTS := tests/analyses tests/counterfactual tests/core/test_input.py tests/parametric/test_regression.py tests/tools --ignore tests/tools/test_browser.py
test: setup .venv/wheels.stamp
	$(PYTEST)
	EBHCC_WITHOUT_PYARROW=1 $(PYTEST) -m "not simulation" $(TABLE_TESTS)
	OPENBLAS_NUM_THREADS=1 $(BIN)/nbdev-test

# The tests once more, on the lowest versions that settings.ini allows. Those use what their own requirements have since deprecated.
lowest: setup
	$(PYTHON) -m venv --clear .venv/lowest
	.venv/lowest/bin/python -m pip install --quiet --editable ".[knockoffs,dask,book,dev]" $(subst >=,==,$(REQUIREMENTS))
	OPENBLAS_NUM_THREADS=1 NUMBA_CACHE_DIR=.venv/lowest/cache .venv/lowest/bin/pytest --numprocesses auto --dist worksteal \
		-W ignore::DeprecationWarning

lint: setup
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

export: setup
	$(BIN)/ruff format --quiet
	$(BIN)/nbdev-clean
	$(BIN)/nbdev-export
	$(BIN)/python docs/readme.py .

# Refreshes the stored outputs: of all notebooks, or of those in NBS.
NBS ?= $(shell find nbs -name '*.ipynb' -not -path '*/.*')
run: export
	TQDM_DISABLE=1 PATH="$(CURDIR)/$(BIN):$$PATH" jupyter nbconvert --execute --inplace --coalesce-streams \
		--ExecutePreprocessor.store_widget_state=False $(NBS)
	$(MAKE) export

docs: setup
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs nbs _docs/site --doctree-dir _docs/doctrees
	$(BIN)/python docs/links.py _docs/site
	@echo "Open _docs/site/index.html"

lab: setup
	PATH="$(CURDIR)/$(BIN):$$PATH" jupyter lab nbs

BENCH ?= parametric boosted_by ranks outcomes outcome_ranks checks sampling conformal knockoffs crt studies files
bench: setup
	$(BIN)/python -m pip install --quiet --requirement benchmarks/requirements.txt
	for name in $(BENCH); do $(BIN)/python benchmarks/$$name.py || exit 1; done
