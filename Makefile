PYTHON ?= python3
OLDEST_PYTHON ?= python3.10
VENV ?= .venv
BIN := $(VENV)/bin
export PATH := $(abspath $(BIN)):$(PATH)

.PHONY: build demo test test-mpi test-oldest test-newest check-windows sanitize lint docs bench packages clean

$(VENV)/.base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q "setuptools>=77" "Cython>=3.1" "scipy>=1.12"
	$(BIN)/python setup.py -q build_ext --inplace
	$(BIN)/pip install -q --no-build-isolation -e .
	touch $@

$(VENV)/.extra-%: $(VENV)/.base
	$(BIN)/pip install -q --no-build-isolation -e ".[$*]"
	touch $@

build: $(VENV)/.base
	$(BIN)/python setup.py -q build_ext --inplace

demo: build
	$(BIN)/sparsebox demo

test: build $(VENV)/.extra-test
	$(BIN)/pytest -q $(ONLY)

test-mpi: build
	VENV=$(VENV) .ci/mpi
	PATH="$(abspath build/mpi/bin):$$PATH" build/mpi/bin/python -m pytest -q --noconftest tests/distributed $(ONLY)

test-oldest:
	PYTHON=$(OLDEST_PYTHON) .ci/versions oldest $(ONLY)

test-newest:
	PYTHON=$(PYTHON) .ci/versions newest $(ONLY)

check-windows: build
	PYTHON=$(BIN)/python .ci/windows

# The tests, on a package of its own with index checks and AddressSanitizer; the build in place is left alone.
# Python is not built with the sanitizer, so its library is loaded first, and that of C++ so that it sees `throw`.
SANITIZED := $(abspath build/sanitized/package)
sanitize: $(VENV)/.extra-test
	SPARSEBOX_SANITIZE=1 $(BIN)/python setup.py -q build --build-lib $(SANITIZED)
	SPARSEBOX_SANITIZE=1 LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so.6)" \
	ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 PYTHONPATH=$(SANITIZED) PYTHONSAFEPATH=1 \
	$(BIN)/pytest -q --capture=sys -o pythonpath="$(SANITIZED) ." $(ONLY)

# mypy reads a copy of the source that is laid out as it is installed.
lint: $(VENV)/.extra-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint pyx/*/*.pyx pyx/*/*.pxd
	rm -rf build/typed && mkdir -p build/typed && cp -r sparsebox build/typed/
	cp -r problems build/typed/sparsebox/ && mkdir build/typed/sparsebox/_core
	(cd pyx && find . -name '*.py' -o -name '*.pyi' | tar -c -T -) | tar -x -C build/typed/sparsebox/_core
	cd build/typed && $(abspath $(BIN))/mypy --config-file ../../pyproject.toml --cache-dir ../mypy sparsebox

docs: build $(VENV)/.extra-docs
	$(BIN)/sphinx-build -q -W --keep-going -b html docs build/docs

bench: build $(VENV)/.extra-bench
	$(BIN)/python -m benchmarks $(ONLY)

packages:
	PYTHON=$(PYTHON) .ci/packages

clean:
	rm -rf build dist $(VENV) *.egg-info docs/reference/generated pyx/*.so pyx/*/*.so
