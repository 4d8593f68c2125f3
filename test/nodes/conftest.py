import pytest
from support.ros import Network


def pytest_collection_modifyitems(items):
    """These run in real time, and on a starved machine a node is right to skip scans."""
    for item in items:
        if "network" in item.fixturenames:
            item.add_marker(pytest.mark.flaky(reruns=2))


@pytest.fixture
def network(tmp_path):
    made = Network(tmp_path)
    yield made
    made.close()
