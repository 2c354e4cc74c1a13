import pytest
from api_server import started


@pytest.fixture(scope="session")
def server():
    with started() as server:
        yield server
