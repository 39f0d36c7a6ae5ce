VENV ?= .venv
OLDEST ?= .venv-oldest
RUN = $(VENV)/bin/python -m
# One thread a worker: the arrays are small, and the workers already fill the cores.
PYTEST = OMP_NUM_THREADS=1 $(1)/bin/python -m pytest -q -n auto --maxprocesses 4 --durations 10 $(ARGS)
export PYTHON

.PHONY: demo test test-slow test-oldest test-install lint docs bench

demo: $(VENV)/.has-core
	$(RUN) pymc_degradation.demo

test: $(VENV)/.has-test
	$(call PYTEST,$(VENV)) --dist loadfile

test-slow: $(VENV)/.has-test
	$(call PYTEST,$(VENV)) --dist loadgroup -m slow $(if $(SHARD),--shard $(SHARD))

test-oldest:
	sh scripts/environment.sh $(OLDEST) -e '.[test]' 'pymc==6.3.*'
	$(call PYTEST,$(OLDEST)) --dist loadfile

test-install: $(VENV)/.has-core
	sh scripts/check_install.sh $(VENV)/bin/python

lint: $(VENV)/.has-lint
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy
	$(VENV)/bin/lint-imports --no-cache --no-logo

docs: $(VENV)/.has-docs
	$(RUN) sphinx -W --keep-going -b html docs docs/_build/html

bench: $(VENV)/.has-core
	$(RUN) benchmarks $(PARTS)

$(VENV)/.has-%: pyproject.toml
	sh scripts/environment.sh $(VENV) -e '.$(if $(filter core,$*),,[$*])'
	touch $@
