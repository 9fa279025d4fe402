PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: run test benchmark speed clean

run: $(VENV)/.run
	$(BIN)/roa solve problems/paper/van-der-pol.yaml -o out/van-der-pol.result.json
	$(BIN)/roa plot out/van-der-pol.result.json -o out/van-der-pol.png

test: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -n 2 --dist loadfile

benchmark: $(VENV)/.run
	$(BIN)/roa benchmark --jobs 2 -o out/benchmark

speed: $(VENV)/.dev
	PYTHONPATH=tests $(BIN)/python -m benchmarks.speed

clean:
	rm -rf $(VENV) out .mypy_cache .ruff_cache .pytest_cache .hypothesis

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@ $(VENV)/.run
