from zipfile import ZipFile

import pytest

from streamrec.errors import ModelError
from streamrec.models.silero import FILE, find_silero


@pytest.fixture
def real():
    return find_silero().read_bytes()


@pytest.fixture
def index(real, tmp_path, monkeypatch):
    """An empty cache, and a folder that is all that pip can see."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.setenv("PIP_FIND_LINKS", str(tmp_path))
    return tmp_path


def publish(index, content):
    with ZipFile(path := index / "silero_vad-6.2.1-py3-none-any.whl", "w") as wheel:
        wheel.writestr(f"silero_vad/data/{FILE}", content)
        about = "Metadata-Version: 2.1\nName: silero-vad\nVersion: 6.2.1\nRequires-Dist: torch\n"
        wheel.writestr("silero_vad-6.2.1.dist-info/METADATA", about)
        wheel.writestr("silero_vad-6.2.1.dist-info/WHEEL", "Wheel-Version: 1.0\n")
    return path


@pytest.mark.slow
def test_it_is_fetched_once_and_again_if_damaged(index, real):
    wheel = publish(index, real)
    find_silero().write_bytes(real[:1000])
    assert find_silero().read_bytes() == real
    wheel.unlink()
    assert find_silero().read_bytes() == real


@pytest.mark.slow
def test_another_file_under_its_name_is_refused(index):
    publish(index, b"something else")
    with pytest.raises(ModelError, match="checksum is wrong"):
        find_silero()
    assert not list(index.rglob("*.onnx"))


@pytest.mark.slow
def test_offline_the_message_names_a_remedy_that_works(index, real):
    with pytest.raises(ModelError, match=f"No matching distribution.*copy its {FILE} into"):
        find_silero(index)
    (index / FILE).write_bytes(real)
    assert find_silero(index) == index / FILE
