BIN := .venv/bin

.PHONY: run install test lint bench notebooks lock

run: install
	$(BIN)/bayes-mortality run --out results

install: .venv/installed

.venv/installed: pyproject.toml requirements.lock
	@bash .ci/install

test: install
	$(BIN)/pytest --numprocesses 2 --dist loadfile

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: install
	$(BIN)/python benchmarks/speed.py $(if $(COUNTS),--counts $(COUNTS)) $(if $(BASELINE),--baseline $(BASELINE))
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/exactness.py

notebooks: install
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/jupyter-execute --inplace notebooks/*.ipynb

lock: install
	$(BIN)/uv pip compile --quiet pyproject.toml --group dev --universal --python-version 3.12 \
		--no-annotate --custom-compile-command "make lock" --output-file requirements.lock
