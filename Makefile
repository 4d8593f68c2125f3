# Each target first sets up what it needs, in an environment of its own.
PYTHON ?= python3
VENV ?= .venv
JAZZY ?= $(VENV)-jazzy
OLDEST ?= $(VENV)-oldest
PYTEST_FLAGS ?=

# ROS's wheels exist only for x86-64. On any other processor, such as Arm, this is empty.
PROCESSOR := $(shell uname -m)
ROS_WHEELS := $(filter x86_64,$(PROCESSOR))

# uv installs several times as fast as pip, but does not read pip's configuration.
ifdef USE_UV
INSTALL = $(UV_INSTALL) --python $(VENV)
INSTALLER = $(VENV)/bin/uv
else
INSTALLER = $(VENV)/bin/pip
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

demo: $(VENV)/$(if $(ROS_WHEELS),.extra-ros,.without-ros)
	$(VENV)/bin/betamhe replay $(if $(ROS_WHEELS),--ros) --out out/demo
ifeq ($(ROS_WHEELS),)
	@echo "This replay ran without ROS, because pip has no ROS wheels for $(PROCESSOR)."
endif
	@echo "To get the betamhe command in this shell, run: . $(VENV)/bin/activate"

test test-nodes test-rest test-jazzy test-oldest: export OMP_NUM_THREADS = 1

# The tests of the nodes mostly wait, and the others fill the gaps.
test: messages
	$(MAKE) --jobs --keep-going --output-sync $(if $(ROS_WHEELS),test-nodes) test-rest
ifeq ($(ROS_WHEELS),)
	@echo "The nodes were not tested, because pip has no ROS wheels for $(PROCESSOR)."
endif

test-nodes: messages
	$(VENV)/bin/python -m pytest -q $(PYTEST_FLAGS) test/nodes

test-rest: $(VENV)/.extra-test
	nice -n 19 $(VENV)/bin/python -m pytest -q $(PYTEST_FLAGS) -n 2 --dist loadfile \
		--ignore test/nodes

# Less two long ones, which ask nothing of ROS that the others do not.
test-jazzy: messages-jazzy
	$(JAZZY)/bin/python -m pytest -q $(PYTEST_FLAGS) test/nodes \
		-k "not real_bag and not tune_launch"

# Every test must load under the old pytest, and those run that lean most on the libraries.
test-oldest: $(OLDEST)/.installed
	nice -n 19 $(OLDEST)/bin/python -m pytest -q -k "test_terminal or formats or test_detection"
	PYTHONPATH=$(abspath $(OLDEST))/ubuntu-numpy nice -n 19 $(OLDEST)/bin/python -m pytest -q \
		test/cli/test_terminal.py -k "replay or map"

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
	$(if $(ROS_WHEELS),$(VENV)/bin/python test/support/interfaces/generate.py)

messages-jazzy: $(JAZZY)/.installed
	$(JAZZY)/bin/python test/support/interfaces/generate.py

$(VENV)/bin/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/bin/uv: | $(VENV)/bin/pip
	$(VENV)/bin/pip install --quiet --disable-pip-version-check uv

$(VENV)/.extra-%: setup.py | $(INSTALLER)
	$(INSTALL) --editable '.[$*]'
	touch $@

$(VENV)/.without-ros: setup.py | $(INSTALLER)
	$(INSTALL) --editable .
	touch $@

$(JAZZY)/.installed: setup.py | $(VENV)/bin/uv
	rm -rf $(JAZZY)
	$(CONDA_CREATE) $(abspath $(JAZZY))/python python=3.12
	$(JAZZY)/python/bin/python -m venv --without-pip $(JAZZY)
	$(UV_INSTALL) --python $(JAZZY) --editable '.[test-jazzy]'
	touch $@

# Each library at the lower bound in setup.py, or at the first version that has a wheel.
# But many users have a newer NumPy from pip, under which some of Ubuntu's libraries break.
# So the environment has that, and Ubuntu's own NumPy lies in a folder for a second run.
$(OLDEST)/.installed: setup.py | $(VENV)/bin/uv
	rm -rf $(OLDEST)
	$(CONDA_CREATE) $(abspath $(OLDEST)) python=3.10 pyyaml=5.4.1
	$(UV_INSTALL) --python $(OLDEST)/bin/python --resolution lowest-direct \
		--only-binary :all: --editable .
	$(UV_INSTALL) --python $(OLDEST)/bin/python --target $(OLDEST)/ubuntu-numpy numpy==1.21.5
	$(UV_INSTALL) --python $(OLDEST)/bin/python numpy==1.24.4 transforms3d==0.3.1 \
		hypothesis==6.36.0 psutil==5.9.0 pytest==6.2.5
	touch $@
