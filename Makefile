BIN := .venv/bin
PYTEST := $(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder

.PHONY: run install test test-slow lint docs bench validate notebooks lock

run: install
	$(BIN)/bayes-mortality run --out results

install: .venv/installed

.venv/installed: pyproject.toml requirements.lock
	@bash .ci/install

test: install
	$(PYTEST) -m "not slow"

test-slow: install
	$(PYTEST) -m slow

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/pytest --quiet tests/test_imports.py

docs: install
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs docs/_build

# The figures of docs/performance.md. COUNTS and ONS are files of your own, and BASELINE is another version's Python.
bench: install
	$(BIN)/python benchmarks/speed.py $(if $(COUNTS),--counts $(COUNTS)) $(if $(ONS),--ons $(ONS)) \
		$(if $(BASELINE),--baseline $(BASELINE))
	$(BIN)/python benchmarks/scaling.py

# The figures of docs/validation.md. TABLES, COUNTS and WORLD are files of your own; a section without them is skipped.
validate: install
	$(BIN)/python benchmarks/official_data.py
	$(BIN)/python benchmarks/hidden_ages.py
	$(BIN)/python benchmarks/comparisons.py
	$(BIN)/python benchmarks/exactness.py quick loo drift
	$(BIN)/python benchmarks/national_series.py results/national
	$(BIN)/python benchmarks/scores.py tables --quick results/national/*.csv
	$(BIN)/python benchmarks/schemes.py
	$(BIN)/python benchmarks/calibration.py --simulations 100 all_ages
ifdef TABLES
	$(BIN)/python benchmarks/scores.py tables $(TABLES)
endif
ifdef WORLD
	$(BIN)/python benchmarks/scores.py world --quick $(WORLD)
endif
ifdef COUNTS
	$(BIN)/python benchmarks/scores.py counts --quick $(COUNTS)
	$(BIN)/python benchmarks/scores.py pandemic --quick $(COUNTS)
	$(BIN)/python benchmarks/official_data.py $(COUNTS)
	$(BIN)/python benchmarks/hidden_ages.py $(COUNTS)
	$(BIN)/python benchmarks/excess.py $(COUNTS)
	$(BIN)/python benchmarks/capital.py $(firstword $(COUNTS))
endif

notebooks: install
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/jupyter-execute --inplace notebooks/*.ipynb

lock: install
	$(BIN)/uv pip compile --quiet pyproject.toml --group dev --group docs --universal --python-version 3.12 \
		--no-annotate --custom-compile-command "make lock" --output-file requirements.lock
