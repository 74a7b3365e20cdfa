PYTHON ?= python3
RUN    ?= runs/twin.toml
YEARS  ?=
ARGS   ?=

BIN       := .venv/bin
INSTALLED := .venv/installed
PYTEST    := pytest -n auto --maxprocesses 4 --dist loadfile

.PHONY: reanalysis fetch install test test-slow test-oldest lint bench validate host

reanalysis: install
	$(BIN)/reanalysis run "$(RUN)" $(if $(YEARS),--years "$(YEARS)") $(ARGS)

fetch: install
	$(BIN)/reanalysis fetch "$(RUN)" $(if $(YEARS),--years "$(YEARS)") $(ARGS)

install: $(INSTALLED)

$(INSTALLED): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"Python 3.11 or later is needed: name one with make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[dev,bench]"
	@touch $@

test: install
	$(BIN)/$(PYTEST) -m "not slow" $(ARGS)

test-slow: install
	$(BIN)/$(PYTEST) -m slow --dist load $(ARGS)

# In an environment of its own, with each dependency at its lower bound.
test-oldest:
	$(PYTHON) -m venv --clear .venv-oldest
	sed -n '/^dependencies/,/^]/s/^ *"\(.*\)>=\(.*\)",/\1==\2/p' pyproject.toml > .venv-oldest/pins.txt
	.venv-oldest/bin/pip install --quiet --constraint .venv-oldest/pins.txt --editable ".[dev]"
	.venv-oldest/bin/$(PYTEST) -m "not slow" -W ignore::DeprecationWarning $(ARGS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: install
	$(BIN)/python -m benchmarks $(ARGS)
ifeq ($(ARGS),)
	$(BIN)/python -m benchmarks.reading
	$(BIN)/python -m benchmarks.real_year
	$(BIN)/python -m benchmarks.smoother
	$(BIN)/python -m benchmarks.whole
endif

STUDIES := layered climatology hindcast earthlike profiles profile_year smoother species free_gases \
	methods winds coupling biases judging kills damage streams forecasts climate standing_waves drift_twin record

# A study with a figure beyond its bound does not stop the others.
validate: install
	@failed=; for study in $(STUDIES) "column $(ARGS)"; do \
		echo "== $$study"; $(BIN)/python -m studies.validation.$$study || failed="$$failed $$study"; \
	done; test -z "$$failed" || { echo "Failed:$$failed"; exit 1; }

# Its extra brings JAX, which is too large for `install`.
host: install
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[host]"
	$(BIN)/python -m studies.host.example
	$(BIN)/python -m studies.host.truth $(ARGS)
