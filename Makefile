PYTHON ?= python3
KAFKA_PORT ?= 9092
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --no-compile --constraint constraints.txt
# A module is compiled at its first import, and must be kept: the tests start hundreds of processes.
unexport PYTHONDONTWRITEBYTECODE
# These share the static oracles' kernels with tests/oracle, so they run after it.
STATIC_TESTS := tests/daemon/cli/compare
# Most tests that need a broker, and enough others that the three parts end together.
KAFKA_TESTS := tests/daemon/log/kafka tests/test_docs.py tests/test_examples.py tests/test_promises.py \
	tests/daemon/test_kills.py tests/deploy

.PHONY: install demo quick quick-oracle quick-daemon test test-oracle test-kafka test-others lint kafka bench stubs promises

install: .venv/runtime

demo: .venv/runtime
	$(BIN)/livepath demo $(if $(GRAPH),--graph "$(GRAPH)")

# The linter, the types, and the folders of tests that start no daemon, broker, JVM or Go.
# To stay under two minutes, it also leaves out the static oracles and two long random tests.
quick: .venv/dev
	$(MAKE) --no-print-directory --jobs=2 --output-sync --keep-going quick-oracle lint quick-daemon

quick-oracle: .venv/dev
	$(BIN)/pytest --quiet tests/oracle $(addprefix --ignore=tests/oracle/,spark static engine/test_stateful.py)

quick-daemon: .venv/dev
	$(BIN)/pytest --quiet $(addprefix tests/daemon/,codec events log replica) \
		$(addprefix --ignore=tests/daemon/,log/kafka replica/test_simulation.py)

# Three parts at once, as two of them often wait. The kernels come first, or each would compile them.
test: .venv/dev
	$(MAKE) --no-print-directory --jobs=3 --output-sync lint kernels-hops kernels-lengths
	$(MAKE) --no-print-directory --jobs=3 --output-sync --keep-going test-oracle test-kafka test-others

kernels-%: .venv/dev
	$(BIN)/python -m tests.support.kernels $*

# Kernels check no bounds, so the stateful test runs once more with numba checking them.
test-oracle: .venv/dev
	$(BIN)/pytest tests/oracle $(STATIC_TESTS)
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest tests/oracle/engine/test_stateful.py

test-kafka: .venv/dev
	$(BIN)/pytest $(KAFKA_TESTS)

test-others: .venv/dev
	$(BIN)/pytest $(addprefix --ignore=,tests/oracle $(STATIC_TESTS) $(KAFKA_TESTS))

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

kafka:
	$(PYTHON) deploy/kafka/broker.py --port $(KAFKA_PORT)

bench: .venv/bench
	$(BIN)/python -m benchmarks $(if $(GRAPHS),--graphs "$(GRAPHS)")

stubs: .venv/dev
	$(BIN)/python protos/generate.py

promises: .venv/dev
	$(BIN)/python -m tests.test_promises

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info < (3, 11) and sys.exit("livepath needs Python 3.11 or later: run make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/runtime: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable .
	touch $@

.venv/dev .venv/bench: .venv/%: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable '.[$*]'
	touch $@
