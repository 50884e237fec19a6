PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal

.PHONY: train test test-no-learning test-all lint

train: .venv/installed
	$(BIN)/sparring train connect4 --minutes 5

test: .venv/installed-dev
	$(PYTEST) -m "not slow"

# A test of learning must fail if nothing is learnt.
test-no-learning: .venv/installed-dev
	$(PYTEST) -m "learns and not slow" --no-learning -k "ending or sparse_engine or growth or extra_turns"

test-all: .venv/installed-dev
	$(PYTEST)
	$(PYTEST) -m learns --no-learning

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) install.py
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt
	@$(PYTHON) install.py --dev
	@touch $@ .venv/installed
