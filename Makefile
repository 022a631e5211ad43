# Each target sets up .venv by itself. To choose the interpreter: make test PYTHON=python3.12
VENV := .venv
BIN := $(VENV)/bin
NEW_ENOUGH := import sys; sys.exit(sys.version_info < (3, 11))
# Newest first, of those that every dependency has wheels for. pyenv's shims run only if PYENV_VERSION allows.
VERSIONS := 3.14 3.13 3.12 3.11
WORKS := import ensurepip, sys; assert sys.version_info >= (3, 11); print(sys.executable)
PYTHON ?= $(shell for v in $(VERSIONS); do PYENV_VERSION=$$v python$$v -c '$(WORKS)' 2>/dev/null && exit; done; \
	python3 -c '$(WORKS)' 2>/dev/null || python -c '$(WORKS)' 2>/dev/null)

.PHONY: demo test lint docs pictures

demo: $(VENV)/installed
	$(BIN)/vaxjax demo

test: $(VENV)/installed-dev
	$(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/basedpyright --pythonpath $(BIN)/python

docs: $(VENV)/installed-dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build
	@echo "Open build/site/index.html. Search needs a server: $(BIN)/mkdocs serve"

pictures: $(VENV)/installed-dev
	$(BIN)/python -m docs._tools.pictures $(PAGES)

$(VENV)/created:
	@"$(or $(PYTHON),false)" -c '$(NEW_ENOUGH)' || { echo "vaxjax needs Python 3.11 or later, with venv." >&2; exit 1; }
	"$(PYTHON)" -m venv $(VENV)
	touch $@

$(VENV)/installed: pyproject.toml $(VENV)/created
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/installed-dev: pyproject.toml $(VENV)/created
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@ $(VENV)/installed
