PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
CREDIT := BIDMC PPG and Respiration Dataset, PhysioNet (Pimentel et al., 2016; ODC-By 1.0); \
PhysioNet/CinC Challenge 2015 (Clifford et al., 2015; ODC-By 1.0); \
UCI Cuff-Less Blood Pressure Estimation (Kachuee et al., 2015; CC BY 4.0). \
Intensive-care patients with an arterial line whose site is not recorded.

.PHONY: demo test lint bench-setup shipped-bank

demo: $(VENV)/installed
	$(BIN)/tfbank demo

test: $(VENV)/installed-dev
	$(BIN)/pytest -q -n 2

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench-setup: $(VENV)/installed
	$(BIN)/pip install --quiet -e ".[bench]"

shipped-bank: $(VENV)/installed
	$(BIN)/tfbank fit "$${TFBANK_DATA:?set it to the data folder}/icu/train" --method scheduled \
		--credit "$(CREDIT)" -o tfbank/bank/shipped.json

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet -e .
	touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet -e ".[dev]"
	touch $@
