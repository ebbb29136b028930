# Each target makes the virtual environment that it needs. Only Python 3.11 or later is required.
PYTHON ?= $(shell command -v python3.11 || echo python3)
BENCH ?=

.PHONY: demo test lint test-slow test-lowest test-ttpy bench bench-long survey figures clean

demo: .venv/.demo
	.venv/bin/python examples/demo.py

test: lint
	.venv/bin/python -m pytest -n auto --maxprocesses 4 --dist loadfile

lint: .venv/.dev
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

test-slow: .venv/.dev
	.venv/bin/python -m pytest -m slow

# The package's own dependencies at their lower bounds, and the tools at their latest versions.
test-lowest:
	$(PYTHON) -m venv --clear .venv-lowest
	.venv-lowest/bin/python -m pip install --quiet --disable-pip-version-check uv
	.venv-lowest/bin/uv pip compile --quiet --python .venv-lowest --resolution lowest-direct \
		--no-deps --extra anndata --extra dask --extra notebook \
		--output-file .venv-lowest/lowest.txt pyproject.toml
	.venv-lowest/bin/uv pip install --quiet --python .venv-lowest \
		--constraint .venv-lowest/lowest.txt --editable '.[anndata,dev]'
	.venv-lowest/bin/python -m pytest -n auto --maxprocesses 4 --dist loadfile

test-ttpy:
	.ci/build-ttpy
	.venv-ttpy/bin/python -m pytest -m ttpy tests/adapters/test_ttpy.py tests/solvers/test_amen_solve.py

bench: .venv/.dev
	.venv/bin/python -m benchmarks $(BENCH)

bench-long: .venv/.dev
	.venv/bin/python -m benchmarks --long $(BENCH)

survey: .venv/.dev
	.venv/bin/python -m benchmarks.survey

figures: .venv/.demo
	for script in examples/figure_*.py; do .venv/bin/python $$script || exit 1; done

clean:
	rm -rf .venv .venv-lowest .venv-ttpy build dist *.egg-info .*_cache

.venv/bin/python:
	$(PYTHON) -m venv .venv

.venv/.demo: pyproject.toml | .venv/bin/python
	.venv/bin/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

.venv/.dev: pyproject.toml | .venv/bin/python
	.venv/bin/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@ .venv/.demo
