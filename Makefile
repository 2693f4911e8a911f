BIN := .venv/bin

.PHONY: run install test test-slow lint docs bench notebooks lock

run: install
	$(BIN)/bayes-mortality run --out results

install: .venv/installed

.venv/installed: pyproject.toml requirements.lock
	@bash .ci/install

test: install
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m "not slow"

test-slow: install
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m slow

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/pytest --quiet tests/test_imports.py

docs: install
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs docs/_build

bench: install
	$(BIN)/python benchmarks/speed.py $(if $(COUNTS),--counts $(COUNTS)) $(if $(BASELINE),--baseline $(BASELINE))
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/exactness.py
	$(if $(COUNTS),$(BIN)/python benchmarks/capital.py $(COUNTS))
	$(if $(COUNTS),$(BIN)/python benchmarks/capital_total.py $(COUNTS))

notebooks: install
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/jupyter-execute --inplace notebooks/*.ipynb

lock: install
	$(BIN)/uv pip compile --quiet pyproject.toml --group dev --group docs --universal --python-version 3.12 \
		--no-annotate --custom-compile-command "make lock" --output-file requirements.lock
