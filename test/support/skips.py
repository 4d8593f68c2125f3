"""A pytest plugin: a test that needs what is not installed is skipped, except with --no-skips.

`colcon test` has only what package.xml declares, and a computer with no ROS wheels has no rclpy.
test_package.py checks that the tests import nothing else, and these libraries only in a function.
"""

from importlib.util import find_spec

import pytest

# package.xml declares none of these, so a test imports them inside its function.
UNDECLARED = {"distributed", "evo", "filterpy", "playwright"}
HAS_ROS = find_spec("rclpy") is not None
NEEDS_LAUNCH = "needs ROS's launch, which pip cannot install"


def pytest_addoption(parser):
    text = "fail each test that would be skipped, unless it needs ROS's launch"
    parser.addoption("--no-skips", action="store_true", help=text)


@pytest.hookimpl(hookwrapper=True)
def pytest_make_collect_report(collector):
    report = (yield).get_result()
    _settle(report, getattr(report, "call", None), collector.config)


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item, call):
    _settle((yield).get_result(), call, item.config)


def _settle(report, call, config):
    if config.getoption("--no-skips", False):
        if report.skipped and NEEDS_LAUNCH not in str(report.longrepr):
            report.outcome = "failed"
            report.longrepr = f"skipped despite --no-skips: {report.longrepr}"
    elif report.failed and call and (library := _missing_library(call.excinfo)):
        report.outcome = "skipped"
        report.longrepr = report.fspath, 0, f"Skipped: needs {library}"


def _missing_library(excinfo):
    error = excinfo and (excinfo.value.__cause__ or excinfo.value)
    name = error.name if isinstance(error, ModuleNotFoundError) else None
    if name and not HAS_ROS and (name == "rclpy" or name.endswith(("_msgs", "_interfaces"))):
        return "ROS"
    return name if name in UNDECLARED else None
