import logging

import pytest


@pytest.fixture(autouse=True)
def quiet_with_own_cache(tmp_path_factory, monkeypatch):
    """Damaged models would push the built-in one out of the shared cache."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
    logging.disable()
    yield
    logging.disable(logging.NOTSET)
