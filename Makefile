# Each target creates .venv and installs what it needs, at the versions in constraints.txt.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow test-all lint site docs figures notebooks install

demo: .venv/has-lmsmt
	$(BIN)/lmsmt run recipe=demo $(OPTIONS)

test: .venv/has-test
	$(BIN)/pytest --numprocesses=2 --dist=worksteal -m 'not slow' $(OPTIONS)

test-slow: .venv/has-test
	$(BIN)/pytest --numprocesses=2 --dist=worksteal -m slow $(OPTIONS)

test-all: .venv/has-test
	$(BIN)/pytest --numprocesses=2 --dist=worksteal $(OPTIONS)

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

site: .venv/has-site
	$(BIN)/mkdocs build --strict

figures: .venv/has-site
	$(BIN)/python -m website.figures

docs: .venv/has-test
	$(BIN)/python -m tests.manual $(OPTIONS)

notebooks: .venv/has-test
	$(BIN)/python -m tests.docs.notebooks

install: .venv/has-lmsmt

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/has-lmsmt: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --constraint constraints.txt --editable '.[compiled]'
	touch $@

.venv/has-%: .venv/has-lmsmt
	$(BIN)/pip install --constraint constraints.txt --editable '.[$*]'
	touch $@
