PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SOURCES := pyproject.toml meson.build $(wildcard native/*.py native/meson.build)

# Commands run the checkout's Python code, so only a change to the kernels needs a new build.
export PYTHONPATH := $(CURDIR)

.PHONY: demo test lint docs notebooks benchmark

demo: $(VENV)/installed
	$(BIN)/daskxi demo --plot demo.png --overwrite

test: $(VENV)/installed
	$(BIN)/pytest -n 2 --dist loadfile

lint: $(VENV)/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/tools
	$(BIN)/sphinx-build -q -W -b html docs build/site

notebooks: $(VENV)/tools
	$(BIN)/python notebooks/run.py

# Corrfunc needs GSL to build (Debian: libgsl-dev).
benchmark: $(VENV)/installed
	$(BIN)/pip install -q corrfunc treecorr
	$(BIN)/python benchmarks/pair_counts.py --all-peers

$(VENV)/installed: $(SOURCES)
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q ".[test]"
	touch $@

$(VENV)/tools: $(VENV)/installed
	$(BIN)/python -c "import tomllib; extras = tomllib.load(open('pyproject.toml', 'rb'))['project']['optional-dependencies']; print(*extras['lint'], *extras['docs'], sep='\n')" > $@.txt
	$(BIN)/pip install -q -r $@.txt
	touch $@
