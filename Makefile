# Every target sets up what it needs in .venv. Choose the interpreter with `make PYTHON=python3.12`.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: figures test lowest lint bench validation census docs

figures: .venv/installed-core  ## every study: figures, data and report, in figures/NAME/
	$(BIN)/python -m bifkit study --out figures

test: .venv/installed-dev
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile

# The published problems, and the tests that lean hardest on sympy, scipy, matplotlib and pandas.
LOWEST_TESTS ?= tests/published/test_published.py tests/epi/test_r0.py \
	tests/model/systems/test_function_models.py tests/plotting/test_names.py

lowest: .venv-lowest/installed  ## with the lowest versions that pyproject.toml admits
	.venv-lowest/bin/python -m pytest -n auto --maxprocesses 4 --dist loadfile --disable-warnings \
		$(LOWEST_TESTS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/installed-bench
	$(BIN)/python -m benchmarks

docs: .venv/installed-docs  ## the manual as a searchable site, in build/site/
	$(BIN)/python -m mkdocs build --strict
	@echo "To read it: $(BIN)/python -m http.server --bind 127.0.0.1 --directory build/site"

validation: .venv/installed-core
	$(BIN)/python -m benchmarks.validation

# A seed, a number of models, and options: see docs/validation.md.
CENSUS ?= 1 520 --processes 2

census: .venv/installed-core  ## judges the diagrams of random models
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m census $(CENSUS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed-core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@

# Those versions have wheels only for the lowest Python.
LOWEST_PYTHON ?= python3.11

.venv-lowest/installed: pyproject.toml tools/lowest.py
	$(LOWEST_PYTHON) -m venv --clear .venv-lowest
	.venv-lowest/bin/python tools/lowest.py > .venv-lowest/pins.txt
	BIFKIT_PREBUILT=0 .venv-lowest/bin/python -m pip install --quiet --disable-pip-version-check --no-compile \
		--only-binary :all: --requirement .venv-lowest/pins.txt --editable . hypothesis pytest pytest-xdist
	touch $@
