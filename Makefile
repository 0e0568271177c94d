PYTHON ?= python3
BIN := .venv/bin
# Each marks an installation into .venv: of the package alone, or with the development tools.
PACKAGE := .venv/.package
INSTALLED := .venv/.installed
# A cache that only `dirembed compile` writes to. A system test checks that it holds every kernel.
KERNELS := build/kernels

.PHONY: demo test test-system test-release benchmark docs lint compile install clean

demo: $(PACKAGE)
	$(BIN)/dirembed demo -o demo --overwrite

# For example: make test ARGS="--cov -k walks"
test: $(INSTALLED)
	$(BIN)/pytest -m "not system" -n 2 $(ARGS)

test-system: compile
	$(BIN)/pytest -m "system and not alone and not release" -n 2 --dist loadfile --no-loadscope-reorder $(ARGS)
	$(BIN)/pytest -m alone $(ARGS)

test-release: $(INSTALLED)
	$(BIN)/pytest -m release -n 2 $(ARGS)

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

compile: $(INSTALLED)
	NUMBA_CACHE_DIR="$(CURDIR)/$(KERNELS)" $(BIN)/dirembed compile
	mkdir -p dask_dirembed/__pycache__
	cp -R $(KERNELS)/. dask_dirembed/__pycache__

install: $(INSTALLED)

$(INSTALLED): EXTRAS := [dev]
$(PACKAGE) $(INSTALLED): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".$(EXTRAS)"
	$(BIN)/python -m compileall -q dask_dirembed
	touch $(PACKAGE) $@

clean:
	find dask_dirembed -name __pycache__ -prune -exec rm -r {} +
	rm -rf demo dist $(KERNELS)
