PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
GALLERY = torque-limited-pendulum load-bus tyres reactor sirs learned-steering

.PHONY: run test benchmark ablation speed mutation gallery clean

run: $(VENV)/.run
	$(BIN)/roa solve problems/paper/van-der-pol.yaml -o out/van-der-pol.result.json
	$(BIN)/roa plot out/van-der-pol.result.json -o out/van-der-pol.png
	$(BIN)/roa solve problems/tutorial/pendulum.yaml -o out/pendulum.result.json
	$(BIN)/roa plot out/pendulum.result.json -o out/pendulum.png

test: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/pytest -n 2 --dist loadfile

benchmark: $(VENV)/.run
	$(BIN)/roa benchmark --jobs 2 -o out/benchmark

ablation: $(VENV)/.dev
	PYTHONPATH=tests $(BIN)/python -m benchmarks.ablation $(ABLATION)

speed: $(VENV)/.dev
	PYTHONPATH=tests $(BIN)/python -m benchmarks.speed

mutation: $(VENV)/.dev
	PYTHONPATH=tests $(BIN)/python -m mutation
	PYTHONPATH=tests $(BIN)/python -m kernel_mutation

gallery: $(VENV)/.dev
	for name in $(GALLERY); do \
	  $(BIN)/roa solve problems/*/$$name.yaml -o out/$$name.result.json && \
	  $(BIN)/roa plot out/$$name.result.json -o docs/gallery/$$name.png || exit 1; done
	$(BIN)/roa margin problems/answers/machine-fault.yaml --of clearing -o out/machine-fault.result.json
	$(BIN)/roa margin problems/answers/held-pendulum.yaml -o out/held-pendulum.result.json
	for name in machine-fault held-pendulum; do \
	  $(BIN)/roa plot out/$$name.result.json -o docs/gallery/$$name.png || exit 1; done

clean:
	rm -rf $(VENV) out .mypy_cache .ruff_cache .pytest_cache .hypothesis

NEW_ENOUGH = -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null

# An environment that is broken, or that an old Python made, is made again.
$(VENV)/.python:
	@$(BIN)/python $(NEW_ENOUGH) && test -x $(BIN)/pip || { \
	  $(PYTHON) $(NEW_ENOUGH) || { \
	    echo "roa needs Python 3.11 or later, and '$(PYTHON)' is not." \
	      "Name another, as in: make PYTHON=python3.12" >&2; exit 1; }; \
	  $(PYTHON) -m venv --clear $(VENV); }
	touch $@

$(VENV)/.run: pyproject.toml $(VENV)/.python
	$(BIN)/pip install --quiet --prefer-binary --editable .
	touch $@

$(VENV)/.dev: pyproject.toml $(VENV)/.python
	$(BIN)/pip install --quiet --prefer-binary --editable ".[dev]"
	touch $@ $(VENV)/.run
