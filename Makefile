PYTHON ?= python3
TEST_ENV ?= .venv-test
MARKS ?= not long
CONFIG ?= configs/drnn.yaml

.PHONY: sweep test lint docs

sweep: .venv/ready
	.venv/bin/python -m harjax.sweep $(CONFIG) $(ARGS)

test: $(TEST_ENV)/ready
	$(TEST_ENV)/bin/python -m pytest -n 2 --dist loadgroup -m "$(MARKS)" $(ARGS)

lint: $(TEST_ENV)/ready
	$(TEST_ENV)/bin/ruff check .
	$(TEST_ENV)/bin/ruff format --check .
	$(TEST_ENV)/bin/mypy
	$(TEST_ENV)/bin/lint-imports --no-cache

docs: $(TEST_ENV)/ready
	$(TEST_ENV)/bin/mkdocs build --strict

.venv/ready: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/python -m pip install --quiet --editable .
	touch $@

$(TEST_ENV)/ready: pyproject.toml
	$(PYTHON) -m venv $(TEST_ENV)
	$(TEST_ENV)/bin/python -m pip install --quiet --editable ".[test,lint,docs]"
	touch $@
