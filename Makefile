PYTHON ?= python3
BIN := .venv/bin
# Each marks an installation into .venv: of the package alone, or with the development tools.
PACKAGE := .venv/.package
INSTALLED := .venv/.installed

.PHONY: demo test test-system benchmark docs lint install clean

demo: $(PACKAGE)
	$(BIN)/dirembed demo -o demo --overwrite

# For example: make test ARGS="--cov -k walks"
test: $(INSTALLED)
	$(BIN)/pytest -m "not system" -n 2 $(ARGS)

test-system: $(INSTALLED)
	$(BIN)/pytest -m "system and not alone" -n 2 --dist loadfile $(ARGS)
	$(BIN)/pytest -m alone $(ARGS)

# For example: make benchmark ARGS="race --runs 1"
benchmark: $(INSTALLED)
	$(BIN)/python jobs/benchmark.py $(ARGS)

docs: $(INSTALLED)
	$(BIN)/python docs/write_api.py
	$(BIN)/python docs/write_commands.py

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	for platform in linux darwin win32; do $(BIN)/mypy --platform $$platform || exit; done

install: $(INSTALLED)

$(INSTALLED): EXTRAS := [dev]
$(PACKAGE) $(INSTALLED): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".$(EXTRAS)"
	$(BIN)/python -m compileall -q dask_dirembed
	touch $(PACKAGE) $@

clean:
	find dask_dirembed -name __pycache__ -prune -exec rm -r {} +
	rm -rf demo dist
