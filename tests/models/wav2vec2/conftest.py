import pytest
from tiny_wav2vec2 import VARIANTS, write_checkpoint

from streamrec.models.wav2vec2.store import open_session


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return tmp_path / "cache" / "streamrec"


@pytest.fixture(params=VARIANTS)
def variant(request):
    return request.param


@pytest.fixture
def network(tmp_path, cache, variant):
    return open_session(write_checkpoint(tmp_path / "model", variant), quantise=False)
