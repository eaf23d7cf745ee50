PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
# Under PYTHONDONTWRITEBYTECODE, each process would otherwise compile the source anew.
BYTECODE := $(BIN)/python -m compileall -q *.py agents protocol sim transformer

.PHONY: run swarm swarm-firmware image-test test lint bench clean

run: .venv/.run
	$(BIN)/evswarm run $(ARGS)

swarm:
	@bash deploy/swarm.sh python $(ARGS)

swarm-firmware:
	@bash deploy/swarm.sh firmware $(ARGS)

image-test: .venv/.test
	$(BIN)/pytest -q -s tests/deploy/check_images.py tests/deploy/check_compose.py $(ARGS)

# LONG=1 adds the tests marked `long`. Many wait on real time, so more workers than cores pay.
test: .venv/.test
	@$(BYTECODE)
	$(BIN)/pytest -q --dist worksteal $(if $(filter-out 0,$(LONG)),-n 5,-n 4 -m 'not long') $(ARGS)

lint: .venv/.test .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/basedpyright

bench: .venv/.bench .venv/acnsim/.ready
	@$(BYTECODE)
	$(BIN)/python benchmarks $(ARGS)

clean:
	rm -rf .venv build *.egg-info

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "evswarm needs Python 3.11 or later")'
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e .
	@touch $@

# ACN-Sim imports pkg_resources, which the setuptools that we pin no longer has.
.venv/acnsim/.ready: | $(BIN)/python
	$(BIN)/python -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --disable-pip-version-check acnportal==0.3.3 'setuptools<81'
	@touch $@

# One stamp for each optional group of dependencies.
.venv/.%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e '.[$*]'
	@touch $@ .venv/.run
