# Each target first sets up what it needs, in an environment of its own.
PYTHON ?= python3
VENV ?= .venv
JAZZY ?= $(VENV)-jazzy
OLDEST ?= $(VENV)-oldest

# uv installs several times as fast as pip, but does not read pip's configuration.
ifdef USE_UV
INSTALL = $(UV_INSTALL) --python $(VENV)
$(VENV)/.extra-test: $(VENV)/bin/uv
else
INSTALL = $(VENV)/bin/pip install --quiet --disable-pip-version-check
endif
UV_INSTALL = $(VENV)/bin/uv pip install --quiet
CONDA_CREATE = micromamba create --yes --quiet --channel conda-forge --prefix

# The ROS wheels note their library path in these. Another environment's would not load here.
unexport LD_LIBRARY_PATH _ROS_WHEELS_BOOTSTRAP_COMPLETE
# Nor would a sourced ROS distribution's Python packages, which are for the system's Python.
unexport PYTHONPATH AMENT_PREFIX_PATH RMW_IMPLEMENTATION
# uv compiles no bytecode, and without any each process would compile all that it imports.
unexport PYTHONDONTWRITEBYTECODE

.DEFAULT_GOAL = demo
.PHONY: demo test test-nodes test-rest test-jazzy test-oldest lint bench accuracy
.PHONY: environments messages messages-jazzy

demo: $(VENV)/.extra-ros
	$(VENV)/bin/betamhe replay --ros --out out/demo

test test-nodes test-rest test-jazzy test-oldest: export OMP_NUM_THREADS = 1

# The tests of the nodes mostly wait, and the others fill the gaps.
test: messages
	$(MAKE) --jobs --keep-going --output-sync test-nodes test-rest

test-nodes: messages
	$(VENV)/bin/python -m pytest -q test/nodes

test-rest: $(VENV)/.extra-test
	nice -n 19 $(VENV)/bin/python -m pytest -q -n 2 --dist loadfile --ignore test/nodes

# Less two long ones, which ask nothing of ROS that the others do not.
test-jazzy: messages-jazzy
	$(JAZZY)/bin/python -m pytest -q test/nodes -k "not real_bag and not tune_launch"

test-oldest: $(OLDEST)/.installed
	nice -n 19 $(OLDEST)/bin/python -m pytest -q test/cli/test_terminal.py test/formats \
		test/preprocessing/test_detection.py

lint: $(VENV)/.extra-test
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	nice -n 19 $(VENV)/bin/mypy

bench: $(VENV)/.extra-bench
	$(VENV)/bin/python -m benchmarks

accuracy: $(VENV)/.extra-bench
	$(VENV)/bin/python -m benchmarks.accuracy

environments: $(VENV)/.extra-test $(JAZZY)/.installed $(OLDEST)/.installed

messages: $(VENV)/.extra-test
	$(VENV)/bin/python test/support/interfaces/generate.py

messages-jazzy: $(JAZZY)/.installed
	$(JAZZY)/bin/python test/support/interfaces/generate.py

$(VENV)/bin/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/bin/uv: | $(VENV)/bin/pip
	$(VENV)/bin/pip install --quiet --disable-pip-version-check uv

$(VENV)/.extra-%: setup.py | $(VENV)/bin/pip
	$(INSTALL) --editable '.[$*]'
	touch $@

$(JAZZY)/.installed: setup.py | $(VENV)/bin/uv
	rm -rf $(JAZZY)
	$(CONDA_CREATE) $(abspath $(JAZZY))/python python=3.12
	$(JAZZY)/python/bin/python -m venv --without-pip $(JAZZY)
	$(UV_INSTALL) --python $(JAZZY) --editable '.[test-jazzy]'
	touch $@

# Each library at the lower bound in setup.py, or at the first version that has a wheel.
$(OLDEST)/.installed: setup.py | $(VENV)/bin/uv
	rm -rf $(OLDEST)
	$(CONDA_CREATE) $(abspath $(OLDEST)) python=3.10 pyyaml=5.4.1
	$(UV_INSTALL) --python $(OLDEST)/bin/python --resolution lowest-direct \
		--only-binary :all: --no-binary transforms3d --editable .
	$(UV_INSTALL) --python $(OLDEST)/bin/python hypothesis pytest
	touch $@
