PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
CREDIT := BIDMC PPG and Respiration Dataset, PhysioNet (Pimentel et al., 2016; ODC-By 1.0); \
PhysioNet/CinC Challenge 2015 (Clifford et al., 2015; ODC-By 1.0); \
UCI Cuff-Less Blood Pressure Estimation (Kachuee et al., 2015; CC BY 4.0). \
Intensive-care patients with an arterial line whose site is not recorded.

PEOPLE := intensive-care patients (BIDMC, Challenge 2015 and UCI data), \
with a bedside monitor's PPG and an arterial line whose site is not recorded

SOURCES := $(shell find tfbank decomposition -name '*.py' -o -name '*.json')
EXECUTED := $(patsubst %,build/%,$(wildcard notebooks/*.ipynb))
# The tests keep the notebooks that they run, so that the site need not run them again.
PYTEST := TFBANK_EXECUTED_NOTEBOOKS=build/notebooks $(BIN)/pytest -q
OLDEST := build/oldest

.PHONY: demo test test-quick test-oldest lint docs pictures bench-setup shipped-bank shipped-template

demo: $(VENV)/installed
	$(BIN)/tfbank demo

test: $(VENV)/installed-dev
	$(PYTEST) -n 2

test-quick: $(VENV)/installed-dev
	$(BIN)/pytest -q -n 2 -m "not slow"

# With every declared dependency at its lower bound. TESTS="tests/readers -x" narrows the run.
# Old libraries use what newer ones deprecate. The overrides keep bioread from lifting NumPy, and
# pyparsing from warning about Matplotlib in the notebooks, where a warning is an error.
test-oldest: $(VENV)/installed-dev
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(OLDEST)
	grep -o 'numpy>=[0-9.]*' pyproject.toml > $(OLDEST)/overrides.txt
	echo 'pyparsing<3.3' >> $(OLDEST)/overrides.txt
	$(BIN)/uv pip install --quiet --python $(OLDEST) --resolution lowest-direct \
		--overrides $(OLDEST)/overrides.txt -e ".[test]"
	$(OLDEST)/bin/pytest -q -W ignore::DeprecationWarning $(or $(TESTS),-n 2)

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/installed-dev $(EXECUTED)
	rm -rf build/site
	$(BIN)/python docs/site/build.py build/notebooks build/site
	@echo "Open build/site/index.html"

build/notebooks/%.ipynb: notebooks/%.ipynb $(SOURCES) | $(VENV)/installed-dev
	$(PYTEST) "tests/test_notebooks.py::test_a_notebook_runs_and_draws[$*]"

# Needs TFBANK_DATA and Chromium. ONLY="estimate subwaves" narrows the run.
pictures: $(VENV)/installed
	$(BIN)/python docs/pictures.py $(if $(ONLY),--only $(ONLY))

bench-setup: $(VENV)/installed
	$(BIN)/pip install --quiet -e ".[bench]"

shipped-bank: $(VENV)/installed
	$(BIN)/tfbank fit "$${TFBANK_DATA:?set it to the data folder}/icu/train" \
		"$$TFBANK_DATA/icu/extra" --method scheduled --copies 5 \
		--credit "$(CREDIT)" --source "$(PEOPLE)" -o tfbank/bank/shipped.json

shipped-template: $(VENV)/installed
	$(BIN)/python benchmarks/banks/ship_template.py "$${TFBANK_DATA:?set it to the data folder}/icu/train" \
		--credit "$(CREDIT)"

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet -e .
	touch $@

# uv is four times as fast, but does not read pip's settings, such as a mirror.
$(VENV)/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet uv
	$(BIN)/uv pip install --quiet --python $(VENV) -e ".[dev]" || $(BIN)/pip install --quiet -e ".[dev]"
	touch $@
