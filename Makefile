PYTHON ?= python3
BIN := .venv/bin
PIP := -m pip install --quiet --disable-pip-version-check --no-compile
INSTALL := $(BIN)/python $(PIP) -c requirements.lock -e
# These mark what .venv holds: what the reports need, JupyterLab, further readers, and everything.
READY := .venv/ready
LAB := .venv/ready-lab
FORMATS := .venv/ready-formats
DEV := .venv/ready-dev
LAB_SETTINGS := .venv/share/jupyter/lab/settings/overrides.json
FLOORS := .venv/floors

# Modules are compiled when they are first imported, which must happen only once.
unexport PYTHONDONTWRITEBYTECODE

# Values reach the shell through the environment, so spaces, quotes and dollar signs stay text.
VARIABLES := DATA QUIET PARAMS OUT JOBS URL TIME EVENT CAUSE COVARIATES ENTRY STRATA GROUP TIES WEIGHT AT ENROLLMENT STRATUM CLUSTER START WEIGHT_TYPE EVENT_VALUE CENSORED TIME_UNIT FRESH ROUND ID CLOSING_DATE CENSORING_GROUP
$(foreach v,$(VARIABLES),$(eval override export $v := $$(value $v)))
flag = $(if $($1),--$2="$$$1")
FILES = $(call flag,DATA,data) $(call flag,PARAMS,params) $(call flag,OUT,out) $(call flag,ROUND,round-counts)
KCOR = $(FILES) $(call flag,QUIET,quiet-window) $(call flag,JOBS,jobs) $(if $(FRESH),--fresh)
PEOPLE = $(FILES) $(call flag,TIME,time) $(call flag,ENTRY,entry) $(call flag,COVARIATES,covariates)
PEOPLE += $(call flag,WEIGHT,weight) $(call flag,WEIGHT_TYPE,weight-type) $(call flag,START,start) $(call flag,CLUSTER,cluster)
PEOPLE += $(call flag,ID,id) $(call flag,CLOSING_DATE,closing-date)
PEOPLE += $(call flag,TIME_UNIT,time-unit) $(call flag,GROUP,group) $(call flag,EVENT_VALUE,event-value) $(call flag,CENSORED,censored)

# Between them, these call every dependency.
FLOOR_TESTS := $(addprefix tests/,readers/test_files.py readers/test_packages.py methods/test_quantile.py release/test_stored_files.py)
FLOOR_TESTS += $(addprefix tests/,run/test_cells.py run/test_kernel.py run/test_report.py classical/test_report.py competing/test_command.py)

# The readers of Stata, SPSS, SAS and R files are installed when DATA first ends in such a name.
PACKAGE_FILES := $(foreach e,dta sav zsav sas7bdat xpt rds rda RData Rdata rdata RDS DTA SAV XPT,%.$e %.$e.gz)
READERS := $(if $(filter $(PACKAGE_FILES),$(DATA)),$(FORMATS))

.PHONY: help env formats report tables czech survival competing-risks validate bench lab docs pictures test test-install test-floors notebooks lock

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "  make %-16s %s\n", $$1, $$2}' Makefile

report: $(READY) $(READERS) ## The KCOR report; takes DATA, QUIET, PARAMS, OUT, ROUND, JOBS and FRESH
	@$(BIN)/kcor report $(KCOR)

tables: $(READY) $(READERS) ## The same numbers with no HTML; takes the same variables
	@$(BIN)/kcor tables $(KCOR)

czech: override export DATA := $(or $(DATA),data/czech.csv)
czech: override export PARAMS := $(or $(PARAMS),params/czech.yml)
czech: $(READY) ## Download the Czech national file (1.4 GB) to DATA and report on it; also takes URL
	@$(BIN)/kcor download $(call flag,URL,url) --to="$$DATA"
	@$(BIN)/kcor report $(KCOR)

survival: $(READY) $(READERS) ## Cox and Kaplan-Meier; takes the flags of `kcor survival` as DATA, TIME, EVENT and so on
	@$(BIN)/kcor survival $(PEOPLE) $(call flag,EVENT,event) $(call flag,STRATA,strata) $(call flag,TIES,ties)

competing-risks: $(READY) $(READERS) ## Royston-Parmar models; likewise takes DATA, TIME, CAUSE and so on
	@$(BIN)/kcor competing-risks $(PEOPLE) $(call flag,CAUSE,cause) $(call flag,AT,at) $(call flag,ENROLLMENT,enrollment) $(call flag,STRATUM,stratum) $(call flag,CENSORING_GROUP,censoring-group)

validate: $(READY) ## Bias, coverage and warnings on simulated cohorts; takes PARAMS and OUT
	@$(BIN)/kcor validate $(call flag,PARAMS,params) $(call flag,OUT,out)

bench: env ## Measure speed and memory; ONLY=name runs one benchmark
	@$(BIN)/python -m bench $(ONLY)

lab: $(LAB) $(LAB_SETTINGS) $(READERS) ## Edit the notebooks in JupyterLab; takes DATA and PARAMS
	KCOR_DATA="$$DATA" KCOR_PARAMS="$$PARAMS" JUPYTER_PREFER_ENV_PATH=1 $(BIN)/jupyter lab notebooks --LabApp.default_url=/lab/tree/README.md

docs: $(DEV) ## Build the manual into site/; a broken link fails
	@$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --doctree-dir .venv/doctrees docs site
	@echo site/index.html

pictures: $(DEV) ## Take the manual's screenshots anew; needs Chromium
	$(BIN)/python -m tests.tutorial

test: $(DEV) ## Lint, check types, and run the tests and the notebooks
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/mypy
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadscope --max-worker-restart 0 --nbval-lax --nbval-current-env --nbval-sanitize-with tests/nbval.cfg tests kcorlib notebooks

test-install: $(DEV) ## Install the wheel, and the git URL, into a new environment and run them
	$(BIN)/pytest -m install tests/test_install.py

test-floors: ## Install the oldest versions that pyproject.toml allows, and test reading, fitting and pages on them
	$(PYTHON) -m venv --clear $(FLOORS)
	grep -oE '[a-z][a-z0-9-]*>=[0-9.]+' pyproject.toml | sed 's/>=/==/' > $(FLOORS)/floors.txt
	$(FLOORS)/bin/python $(PIP) -c $(FLOORS)/floors.txt -e ".[formats,lab]" hypothesis openpyxl playwright plotly pytest
	@# Old versions use what later versions of their own dependencies have deprecated.
	OMP_NUM_THREADS=1 $(FLOORS)/bin/pytest -W ignore $(FLOOR_TESTS)

notebooks: $(READY) ## Store anew the notebook outputs that the tests compare, and list the notebooks as ours
	$(BIN)/python tests/refresh_notebooks.py

lock: ## Pin the dependencies of pyproject.toml anew; needs uv
	uv pip compile -q --universal --python-version 3.11 --only-binary :all: --no-header --no-annotate pyproject.toml --extra dev -o requirements.lock

formats: $(FORMATS) ## Add the readers of Stata, SPSS, SAS and R files, if DATA's name does not show the need

env: $(DEV) ## Build and compile all of .venv; the other targets install what they need
	@$(BIN)/python -m compileall -qq -j 0 .venv/lib || true

# Installing copies the pages' template to where `jupyter nbconvert` finds it.
$(READY): pyproject.toml requirements.lock $(wildcard kcorlib/run/pages/templates/kcor/*)
	@$(PYTHON) -c 'import sys; sys.exit(None if (3, 11) <= sys.version_info < (3, 15) else "Python 3.11 to 3.14 is needed; name one with PYTHON=")'
	@echo "Installing into .venv; this takes about a minute, once." >&2
	@$(PYTHON) -m venv .venv
	@$(INSTALL) .
	@touch $@

$(LAB): $(READY)
	@echo "Adding JupyterLab to .venv." >&2
	@$(INSTALL) ".[lab]"
	@touch $@

# JupyterLab would otherwise open the list of notebooks as its source.
$(LAB_SETTINGS):
	@mkdir -p $(@D)
	@echo '{"@jupyterlab/docmanager-extension:plugin": {"defaultViewers": {"markdown": "Markdown Preview"}}}' > $@

$(FORMATS): $(READY)
	@echo "Adding the readers of Stata, SPSS, SAS and R files to .venv." >&2
	@$(INSTALL) ".[formats]"
	@touch $@

$(DEV): $(READY)
	@echo "Adding the development tools to .venv." >&2
	@$(INSTALL) ".[dev]"
	@touch $(LAB) $(FORMATS) $@
