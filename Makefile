# Every target sets up what it needs in $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo demo-lowest test test-slow lint docs benchmarks lock

demo: $(VENV)/.product
	$(BIN)/mhdc demo

# The demo on the lowest version of each dependency that pyproject.toml allows. Use Python 3.11.
demo-lowest: $(VENV)/.uv
	rm -rf $(VENV)/lowest
	$(BIN)/uv venv --quiet --python $(BIN)/python $(VENV)/lowest
	$(BIN)/uv pip install --quiet --python $(VENV)/lowest/bin/python --resolution lowest-direct --editable .
	$(VENV)/lowest/bin/mhdc demo

test: $(VENV)/.tools
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

test-slow: $(VENV)/.tools
	$(BIN)/pytest -m slow

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.tools
	$(BIN)/mkdocs build

benchmarks: $(VENV)/.tools
	$(BIN)/python -m benchmarks

lock: $(VENV)/.uv
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --extra dev --no-header --no-annotate \
		--output-file requirements.lock pyproject.toml

# Debian's Python can lack ensurepip. A system pip, if there is one, then serves to start from.
$(VENV)/.pip:
	@$(PYTHON) -c 'import sys; sys.exit(None if sys.version_info >= (3, 11) else "mhdc needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV) || { $(PYTHON) -m venv --without-pip $(VENV) && $(PYTHON) -m pip --python $(BIN)/python install pip; }
	@touch $@

$(VENV)/.uv: $(VENV)/.pip
	$(BIN)/python -m pip install --quiet uv
	@touch $@

$(VENV)/.product: $(VENV)/.pip pyproject.toml requirements.lock
	$(BIN)/python -m pip install --quiet --constraint requirements.lock --editable .
	@touch $@

$(VENV)/.tools: $(VENV)/.pip pyproject.toml requirements.lock
	$(BIN)/python -m pip install --quiet --constraint requirements.lock --editable '.[dev]'
	@touch $@ $(VENV)/.product
