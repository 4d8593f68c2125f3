import pytest
from support.ros import Network


@pytest.fixture
def network(tmp_path):
    made = Network(tmp_path)
    yield made
    made.close()
