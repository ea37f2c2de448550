PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SOURCES := pyproject.toml meson.build native/meson.build \
	$(wildcard native/*.py native/*/*.py native/*/*.hpp daskxi/kernels/*.py)

# Commands run the checkout's Python code, so only a change to the kernels needs a new build.
export PYTHONPATH := $(CURDIR)

.PHONY: demo test lint vectors docs notebooks benchmark wheel

demo: $(VENV)/installed
	$(BIN)/daskxi demo --plot demo.png --overwrite

test: $(VENV)/installed
	$(BIN)/pytest -n 2 --dist loadfile

lint: $(VENV)/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# It needs clang-19 and g++-aarch64-linux-gnu (Debian's names), unless TARGETS names others.
vectors: $(VENV)/tools
	$(BIN)/python -m native.building.check_vectors $(TARGETS)

docs: $(VENV)/tools
	$(BIN)/sphinx-build -q -W -b html docs build/site

notebooks: $(VENV)/tools
	$(BIN)/python notebooks/run.py

# Corrfunc needs GSL to build (Debian: libgsl-dev).
benchmark: $(VENV)/installed
	$(BIN)/pip install -q corrfunc treecorr
	$(BIN)/python benchmarks/pair_counts.py --all-peers

# The wheel runs wherever the C library is no older than this machine's.
wheel:
	$(PYTHON) -m venv build/wheel-tools
	build/wheel-tools/bin/pip install -q auditwheel build patchelf
	rm -rf build/unrepaired
	build/wheel-tools/bin/python -m build --wheel --outdir build/unrepaired
	PATH="$(CURDIR)/build/wheel-tools/bin:$$PATH" auditwheel repair --strip -w dist build/unrepaired/*.whl

$(VENV)/installed: $(SOURCES)
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q ".[test]"
	touch $@

$(VENV)/tools: $(VENV)/installed
	$(BIN)/python -c "import tomllib; extras = tomllib.load(open('pyproject.toml', 'rb'))['project']['optional-dependencies']; print(*extras['lint'], *extras['docs'], sep='\n')" > $@.txt
	$(BIN)/pip install -q -r $@.txt
	touch $@
