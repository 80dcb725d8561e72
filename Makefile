PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# Each process that a test starts would otherwise compile the sources again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test kernels lint bench clean

demo: $(VENV)/.demo
	$(BIN)/minewatch demo $(ARGS)

# Many tests mostly wait for servers, so three processes keep two cores busy.
test: kernels
	$(BIN)/pytest --numprocesses 3 --dist worksteal $(ARGS)

# Once, and not by each test process at the same time.
kernels: $(VENV)/.dev
	$(BIN)/python -m tests.support.kernels

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.dev $(VENV)-pyocto/.ready
	PYOCTO_PYTHON=$(VENV)-pyocto/bin/python $(BIN)/python -m benchmarks $(ARGS)

clean:
	rm -rf $(VENV) $(VENV)-pyocto build dist

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "minewatch needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.demo $(VENV)/.dev: $(VENV)/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@

# PyOcto needs numpy 1, so it has an environment of its own.
$(VENV)-pyocto/.ready:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --disable-pip-version-check pyocto==0.2.2 'numpy<2'
	@touch $@
