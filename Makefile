PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
MAIN_JOBS = tests/cli/test_cli.py tests/cli/test_init.py tests/offline/test_replay.py tests/offline/test_catalogue.py \
	tests/adapters/test_plot_fonts.py tests/daemon/test_real_recording.py \
	tests/daemon/test_service.py tests/daemon/web/test_http.py tests/pipeline/seismic/test_recordings.py \
	tests/pipeline/water/test_water.py tests/adapters/files
# Each process that a test starts would otherwise compile the sources again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test kernels lint pictures bench bench-quick lock test-lowest test-systemd clean

demo: $(VENV)/.demo
	$(BIN)/minewatch demo $(ARGS)

# Many tests mostly wait for servers, so three processes keep two cores busy.
test: kernels $(if $(shell command -v npm),tests/grafana/node_modules)
	$(BIN)/pytest --numprocesses 3 --dist worksteal $(ARGS)

# Once, and not by each test process at the same time.
kernels: $(VENV)/.dev
	$(BIN)/python -m tests.support.kernels

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual's pictures. ARGS may name some of them. The screenshots need Chromium.
pictures: kernels
	$(BIN)/python -m docs.pictures $(ARGS)

bench: $(VENV)/.dev $(VENV)-pyocto/.ready $(VENV)-seismostats/.ready $(VENV)-pecos/.ready $(VENV)-quakemigrate/.ready
	PYOCTO_PYTHON=$(VENV)-pyocto/bin/python SEISMOSTATS_PYTHON=$(VENV)-seismostats/bin/python \
		PECOS_PYTHON=$(VENV)-pecos/bin/python QUAKEMIGRATE_PYTHON=$(VENV)-quakemigrate/bin/python \
		$(BIN)/python -m benchmarks $(ARGS)

# The headline figures, in about ten minutes.
bench-quick:
	$(MAKE) bench ARGS='--quick $(ARGS)'

# The exact versions and their hashes, for the offline install.
lock: $(VENV)/.dev
	$(BIN)/uv pip compile --quiet --generate-hashes --no-header --no-annotate --python-version 3.11 --python-platform linux \
		--output-file requirements.lock $(ARGS) pyproject.toml

# The main jobs, with each dependency at the lowest version that pyproject.toml allows.
test-lowest: $(VENV)-lowest/.ready
	NUMBA_CACHE_DIR=$(abspath $(VENV))-lowest/kernels $(VENV)-lowest/bin/python -m tests.support.kernels
	NUMBA_CACHE_DIR=$(abspath $(VENV))-lowest/kernels $(VENV)-lowest/bin/pytest --numprocesses 2 $(or $(ARGS),$(MAIN_JOBS))

# The unit under a real systemd, in namespaces of its own. It needs root.
test-systemd: kernels
	$(BIN)/python -m tests.systemd.run

clean:
	rm -rf $(VENV) $(VENV)-lowest $(VENV)-pyocto $(VENV)-seismostats $(VENV)-pecos $(VENV)-quakemigrate build dist tests/grafana/node_modules

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "minewatch needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.demo $(VENV)/.dev: $(VENV)/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@

tests/grafana/node_modules: tests/grafana/package-lock.json
	cd tests/grafana && npm ci --silent --ignore-scripts --no-audit --no-fund
	@touch $@

$(VENV)-lowest/.ready: pyproject.toml
	$(PYTHON) -m venv --clear $(@D)
	$(PYTHON) -m tests.support.lowest_versions > $(@D)/constraints.txt
	$(@D)/bin/pip install --quiet --disable-pip-version-check --constraint $(@D)/constraints.txt --editable '.[dev]'
	@touch $@

# PyOcto needs numpy 1, so it has an environment of its own.
$(VENV)-pyocto/.ready:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --disable-pip-version-check pyocto==0.2.2 'numpy<2'
	@touch $@

# seismostats brings pandas and a mapping stack, which only one benchmark needs.
$(VENV)-seismostats/.ready:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --disable-pip-version-check seismostats==1.0.1
	@touch $@

# So does pecos.
$(VENV)-pecos/.ready:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --disable-pip-version-check pecos==1.0.0
	@touch $@

# And QuakeMigrate.
$(VENV)-quakemigrate/.ready:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --disable-pip-version-check quakemigrate==1.2.2
	@touch $@
