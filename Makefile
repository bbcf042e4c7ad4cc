PYTHON ?= python3
BIN := .venv/bin
SEED ?= 1
COUNT ?= 1
FUZZ_SECONDS ?= 60

.PHONY: demo test lint browser simulate chaos soak growth fuzz javascript

demo: .venv/installed
	@exec $(BIN)/combex demo

test: .venv/installed
	$(BIN)/pytest --numprocesses 2 --dist loadfile

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

browser: .venv/installed
	$(BIN)/pytest tests/browser

simulate: .venv/installed
	$(BIN)/python -m tests.simulation $(SEED) --count $(COUNT)

chaos: .venv/installed
	$(BIN)/python -m tests.chaos --seed $(SEED)

soak: .venv/installed
	$(BIN)/python -m benchmarks.load soak --seed $(SEED)

growth: .venv/installed
	$(BIN)/python -m benchmarks.growth.soak
	$(BIN)/python -m benchmarks.growth.blocks

fuzz: .venv/installed
	$(BIN)/pip install --quiet --constraint constraints.txt atheris
	$(BIN)/python -m tests.fuzz $(FUZZ_SECONDS)

javascript: .venv/installed
	$(BIN)/python -m tests.docs.javascript

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "combex needs Python 3.11 or later: make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@
