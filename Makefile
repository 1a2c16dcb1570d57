# Each target sets up what it needs in .venv.
PYTHON ?= python3
BIN := .venv/bin
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadgroup -q

.PHONY: demo quick test long mutations lint notebooks refresh-notebooks docs paper
demo: .venv/.base
	$(BIN)/pnsjax demo

quick: lint
	$(PYTEST) -m "not pipeline and not long"

test: .venv/.dev
	$(PYTEST) -m "not long"

long: .venv/.dev
	$(PYTEST) -m long

mutations: .venv/.dev
	$(BIN)/python -m tests.mutate

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

notebooks: .venv/.notebooks
	$(BIN)/jupyter lab notebooks

refresh-notebooks: .venv/.dev
	PATH="$(CURDIR)/$(BIN):$$PATH" python notebooks/refresh.py

# The site is build/site/index.html. Its pages keep their places, so that one set of links serves it and the repository.
docs: .venv/.docs
	rm -rf build/pages build/site && mkdir -p build/pages/notebooks
	cp -r docs CONTRIBUTING.md LICENSE CITATION.cff build/pages && cp notebooks/*.ipynb build/pages/notebooks
	cat README.md docs/contents.txt > build/pages/index.md
	$(BIN)/sphinx-build -q -W --keep-going -c docs build/pages build/site

paper: .venv/.base
	$(BIN)/python -m inference.paper

.venv/.base: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "pnsjax needs Python 3.11 or newer; run make PYTHON=...")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/.dev .venv/.docs .venv/.notebooks: .venv/.%: .venv/.base
	$(BIN)/pip install --quiet --editable '.[$*]'
	@touch $@
