PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-lowest lint benchmarks clean

demo: .venv/.installed
	$(BIN)/rbfit demo

test: .venv/.installed-dev
	$(BIN)/pytest -q -n 2 --dist loadfile

# Old libraries warn of each other's deprecations. TESTS=... chooses a part of the suite.
test-lowest: .venv-lowest/.installed
	.venv-lowest/bin/pytest -q -n 2 --dist loadfile -W ignore::DeprecationWarning $(TESTS)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --allow-untyped-defs --check-untyped-defs examples tests/typed_calls.py
	$(BIN)/lint-imports --no-cache --no-logo

benchmarks: .venv/.installed-peers
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/simulation.py
	$(BIN)/python benchmarks/averaging.py

clean:
	rm -rf .venv .venv-lowest dist .mypy_cache .pytest_cache .ruff_cache

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "rbfit needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e '.[dev]'
	touch $@ .venv/.installed

.venv-lowest/.installed: pyproject.toml
	$(PYTHON) -m venv --clear .venv-lowest
	$(PYTHON) .ci/lowest.py > .venv-lowest/floors.txt
	.venv-lowest/bin/python -m pip install -q -c .venv-lowest/floors.txt -e '.[dev]'
	touch $@

.venv/.installed-peers: .venv/.installed
	$(BIN)/python -m pip install -q --only-binary :all: heyoka casadi
	touch $@
