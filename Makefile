PYTHON ?= python3
PYTEST = .venv/bin/pytest --numprocesses auto --maxprocesses 4
KERNEL_TESTS = $(addprefix tests/controller/,runtime policies physical estimation traffic offline)

.PHONY: demo test test-long lint clean

demo: .venv-demo/ready
	.venv-demo/bin/fadecast demo

# Hundreds of tests start a process, which should find its bytecode even under PYTHONDONTWRITEBYTECODE.
test: .venv/ready
	.venv/bin/python -m compileall -q controller channel_sources adapters
	$(PYTEST) -m 'not long' --dist loadfile --no-loadscope-reorder

# The long seeded checks, and then the controller's tests with every index in compiled code checked.
test-long: .venv/ready
	$(PYTEST) -m long
	NUMBA_BOUNDSCHECK=1 $(PYTEST) -m 'not long' --dist loadfile --no-loadscope-reorder $(KERNEL_TESTS)

lint: .venv/ready
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports --no-cache

clean:
	rm -rf .venv .venv-demo

# The demo has an environment of its own, so that a first look does not wait for the test tools.
.venv-demo/ready: EXTRAS = dashboard
.venv/ready: EXTRAS = dev
.venv/ready .venv-demo/ready: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --disable-pip-version-check --editable '.[$(EXTRAS)]'
	touch $@
