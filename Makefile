PYTHON ?= python3
VENV ?= .venv
PORT ?= 9092
BIN := $(VENV)/bin
# Many tests mostly wait for Kafka, so three processes keep two cores busy. ARGS='-n 0' runs them in one.
SIDE_BY_SIDE := -n 3 --dist loadgroup
SMALL_TESTS := $(addprefix tests/pif_engine/,crf discovery filter results test_paper_figures.py test_hard_cases.py)
# These kernels read bytes that come from outside.
READER_TESTS := tests/pif_engine/state/test_squeezing.py tests/streams/kafka/test_record_format.py \
	tests/streams/service/test_intake.py tests/streams/service/test_usual_records.py \
	tests/pif_engine/travel_times/test_link_finder.py tests/streams/runtime/test_origins.py \
	tests/streams/travel_times/test_reading.py tests/streams/travel_times/test_ledgers.py \
	tests/streams/travel_times/test_journeys.py

.PHONY: help demo test quick plain lint kafka

help:
	@echo "make demo    run the demo; ARGS='--seconds 30' passes options"
	@echo "make test    run the tests; ARGS='-k replay' passes options"
	@echo "make quick   run the filter's tests, which need no Kafka or browser"
	@echo "make plain   run the small tests of the filter and the byte readers without the compiler"
	@echo "make lint    check format, style and types"
	@echo "make kafka   run Apache Kafka on 127.0.0.1:$(PORT); PORT=.. moves it"

demo: $(VENV)/installed
	$(BIN)/pif demo $(ARGS)

test: $(VENV)/installed-dev
	$(BIN)/python -m pytest $(SIDE_BY_SIDE) $(ARGS)

quick: $(VENV)/installed-dev
	$(BIN)/python -m pytest $(SMALL_TESTS) $(addprefix tests/pif_engine/,model state tracking) $(ARGS)

plain: $(VENV)/installed-dev
	NUMBA_DISABLE_JIT=1 $(BIN)/python -m pytest $(SMALL_TESTS) $(READER_TESTS) $(ARGS)

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy deploy/kafka/local_kafka.py

kafka:
	@exec $(PYTHON) deploy/kafka/local_kafka.py --port $(PORT) $(ARGS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "pif needs Python 3.11 or later: set PYTHON=..")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@touch $@ $(VENV)/installed
