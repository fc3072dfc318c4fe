PYTHON ?= python3
CONFIG ?= configs/drnn.yaml

.PHONY: sweep test lint

sweep: .venv/ready
	.venv/bin/python -m harjax.sweep $(CONFIG) $(ARGS)

test: .venv-test/ready
	.venv-test/bin/python -m pytest -n 2 --dist loadgroup $(ARGS)

lint: .venv-test/ready
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	.venv-test/bin/mypy
	.venv-test/bin/lint-imports --no-cache

.venv/ready: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/python -m pip install --quiet --editable .
	touch $@

.venv-test/ready: pyproject.toml
	$(PYTHON) -m venv .venv-test
	.venv-test/bin/python -m pip install --quiet --editable ".[test,lint]"
	touch $@
