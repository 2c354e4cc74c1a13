import os
import shutil
import time

import numpy as np
import pytest

from streamrec.files import cache
from streamrec.files.cache import PackedStrings, cached, pack_strings
from streamrec.files.memory import release_files


class Builder:
    calls = 0

    def __call__(self):
        self.calls += 1
        return {"table": np.arange(12.0).reshape(3, 4).T, "none": np.empty(0, np.int32)}


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


def test_arrays_are_built_again_only_when_the_content_changes(tmp_path):
    source, build = tmp_path / "source", Builder()
    for content, calls in (("a", 1), ("a", 1), ("b", 2), ("a", 2)):
        source.write_text(content)
        assert cached("x", [source], build)["table"][1, 2] == 9
        assert build.calls == calls


def test_a_large_source_is_read_once_but_no_change_to_it_is_missed(tmp_path, monkeypatch):
    source, read, checksum = tmp_path / "source", [], cache._checksum
    monkeypatch.setattr(cache, "SETTLED_SECONDS", -1)
    monkeypatch.setattr(cache, "_checksum", lambda file: read.append(file) or checksum(file))
    source.write_bytes(b"a" * cache.LARGE_BYTES)
    first, before = cache.fingerprint([source]), source.stat()
    assert (cache.fingerprint([source]), len(read)) == (first, 1)
    while source.stat().st_ctime_ns == before.st_ctime_ns:
        source.write_bytes(b"b" * cache.LARGE_BYTES)
        os.utime(source, ns=(before.st_atime_ns, before.st_mtime_ns))
    second = cache.fingerprint([source])
    assert second != first
    for damage in (b"", b"[]", b'{"a": null}', b"\xff"):
        next(tmp_path.rglob("checksums.json")).write_bytes(damage)
        assert cache.fingerprint([source]) == second


def test_arrays_keep_their_values_when_their_pages_are_released():
    table = cached("x", [], Builder())["table"]
    release_files()
    assert table[1, 2] == 9


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[:-70],
        lambda data: b"",
        lambda data: data[:4100] + b"\xff" + data[4101:],
        lambda data: data.replace(b"[4, 3]", b"[3, 4]"),
    ],
)
def test_a_damaged_cache_is_rebuilt(tmp_path, caplog, damage):
    build = Builder()
    cached("x", [], build)
    (path,) = tmp_path.rglob("*.arrays")
    content = damage(path.read_bytes())
    path.unlink()
    path.write_bytes(content)
    assert cached("x", [], build)["table"][1, 2] == 9
    assert build.calls == 2
    assert "is damaged" in caplog.text


def test_what_is_in_use_outlives_what_is_newer(monkeypatch, tmp_path):
    monkeypatch.setattr("streamrec.files.cache.MAX_FILES", 3)
    build = Builder()
    for number in range(6):
        cached("daily", [], build)
        time.sleep(0.02)  # file times are coarse
        cached("once", [str(number)], Builder())
        time.sleep(0.02)
    assert build.calls == 1
    assert len(list(tmp_path.rglob("*.arrays"))) == 3


def test_without_a_place_for_the_cache_it_still_works(tmp_path, caplog):
    (tmp_path / "cache").touch()
    assert cached("x", [], Builder())["table"].flags.c_contiguous
    assert "cannot cache" in caplog.text


def test_packed_strings_act_like_their_list():
    words = ["röst", "", "b"]
    packed = PackedStrings(pack_strings(words))
    assert [packed[i] for i in range(-3, 3)] == words + list(packed)


def test_any_change_to_the_code_that_builds_arrays_builds_them_again(tmp_path, monkeypatch):
    copy = shutil.copytree(cache._PACKAGE / "models", tmp_path / "package" / "models")
    monkeypatch.setattr(cache, "_PACKAGE", copy.parent)
    monkeypatch.setattr(cache, "code_fingerprint", cache.code_fingerprint.__wrapped__)
    build, source = Builder(), copy / "sphinx" / "mixtures.py"
    for floor, calls in (("1e-4", 1), ("1e-4", 1), ("2e-4", 2)):
        source.write_text(source.read_text().replace("FLOOR = 1e-4", f"FLOOR = {floor}"))
        cached("x", [], build)
        assert build.calls == calls
