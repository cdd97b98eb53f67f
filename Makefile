PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready

# Values reach the shell through the environment, so spaces, quotes and dollar signs stay text.
VARIABLES := DATA QUIET PARAMS OUT JOBS
$(foreach v,$(VARIABLES),$(eval override export $v := $$(value $v)))
flag = $(if $($1),--$2="$$$1")
FILES = $(call flag,DATA,data) $(call flag,PARAMS,params) $(call flag,OUT,out)
KCOR = $(FILES) $(call flag,QUIET,quiet-window) $(call flag,JOBS,jobs)

.PHONY: help env report tables lab test notebooks lock

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "  make %-16s %s\n", $$1, $$2}' Makefile

report: $(READY) ## The KCOR report; takes DATA, QUIET, PARAMS, OUT and JOBS
	@$(BIN)/kcor report $(KCOR)

tables: $(READY) ## The same numbers with no HTML; takes the same variables
	@$(BIN)/kcor tables $(KCOR)

lab: $(READY) ## Edit the notebooks in JupyterLab
	JUPYTER_PREFER_ENV_PATH=1 $(BIN)/jupyter lab notebooks

test: $(READY) ## Lint, check types, and run the tests and the notebooks
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadscope --nbval-lax --nbval-current-env tests notebooks

notebooks: $(READY) ## Store anew the notebook outputs that the tests compare
	$(BIN)/python tests/refresh_notebooks.py

lock: ## Pin the dependencies of pyproject.toml anew; needs uv
	uv pip compile -q --universal --python-version 3.11 --extra dev --no-header --no-annotate pyproject.toml -o requirements.lock

env: $(READY) ## Build .venv, which the other targets do when they must

$(READY): pyproject.toml requirements.lock
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed; name one with PYTHON=")'
	@echo "Installing into .venv; this takes a minute or two, once." >&2
	@$(PYTHON) -m venv .venv
	@$(BIN)/python -m pip install --quiet --disable-pip-version-check -r requirements.lock
	@$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps --no-build-isolation -e .
	@touch $@
