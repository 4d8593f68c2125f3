# Each target first sets up what it needs, in a virtual environment of its own.
PYTHON ?= python3
VENV ?= .venv

# The ROS wheels note their library path in these. Another environment's would not load here.
unexport LD_LIBRARY_PATH _ROS_WHEELS_BOOTSTRAP_COMPLETE
# Nor would a sourced ROS distribution's Python packages, which are for the system's Python.
unexport PYTHONPATH AMENT_PREFIX_PATH RMW_IMPLEMENTATION

.PHONY: demo test lint bench

demo: $(VENV)/.extra-ros
	$(VENV)/bin/betamhe replay --ros --out out/demo

test: $(VENV)/.extra-test
	$(VENV)/bin/python test/support/interfaces/generate.py
	OMP_NUM_THREADS=1 $(VENV)/bin/python -m pytest -n 2 --dist loadfile

lint: $(VENV)/.extra-test
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy

bench: $(VENV)/.extra-bench
	$(VENV)/bin/python -m benchmarks

$(VENV)/.extra-%: setup.py
	test -x $(VENV)/bin/pip || $(PYTHON) -m venv $(VENV)
	$(VENV)/bin/pip install --quiet --disable-pip-version-check --editable '.[$*]'
	touch $@
