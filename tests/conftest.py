import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")

# One cache for all tests, kept between runs, since the default model takes seconds to compile.
os.environ["XDG_CACHE_HOME"] = str(Path(__file__).parents[1] / "build" / "test-cache")
# As the command does. More threads spin while the other workers need the cores.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
# librosa is only a referee, and compiling its loops would take half a minute.
os.environ["NUMBA_DISABLE_JIT"] = "1"


def pytest_sessionstart(session):
    """Fills the cache before the workers start. A command that has to do so says that on its
    standard error, which some tests read."""
    if session.config.getoption("numprocesses", None):
        from streamrec import Recognizer

        Recognizer()


@pytest.fixture(autouse=True)
def private_home(tmp_path_factory, monkeypatch):
    """No test sees the user's own configuration or kept data."""
    for variable in ("XDG_CONFIG_HOME", "XDG_STATE_HOME"):
        monkeypatch.setenv(variable, str(tmp_path_factory.mktemp("home")))
