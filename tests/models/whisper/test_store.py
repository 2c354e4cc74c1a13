"""Opening models, on a random network with CTranslate2 as the referee."""

import errno
import logging
import os
import sys
from functools import partial

import ctranslate2
import numpy as np
import pytest
from hub_server import fetched_by, serving, unplug
from tiny_wav2vec2 import sound
from tiny_whisper import BINS, END, write_ctranslate2, write_whisper

from streamrec import Recognizer, StreamrecError
from streamrec.features.log_mel import log_mel
from streamrec.models.registry import is_second_pass
from streamrec.models.whisper.names import source_of
from streamrec.models.whisper.store import open_whisper

TEXT = [10, 2, 3, 9, 11, 4, 8]
FULL_WINDOW = np.pad(sound(16000 * 29), (0, 16000))

fetch = partial(fetched_by, open_whisper)


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return tmp_path / "cache" / "streamrec"


@pytest.fixture
def folder(tmp_path):
    return write_whisper(tmp_path / "model")


def probabilities(network):
    opening = network.tokens.opening("en")
    step = network.decode(network.encode(FULL_WINDOW), opening + TEXT[:-1], wanted=len(TEXT))
    weights = np.exp(step.logits[:, :END])
    return weights[range(len(TEXT)), TEXT] / weights.sum(axis=1)


@pytest.mark.slow
def test_the_network_equals_ctranslate2s(folder, tmp_path):
    referee = ctranslate2.models.Whisper(str(write_ctranslate2(tmp_path / "theirs")))
    mel = ctranslate2.StorageView.from_array(np.ascontiguousarray(log_mel(FULL_WINDOW, BINS)[None]))
    (expected,) = referee.align(mel, [END + 1], [TEXT], 3000)
    exact = probabilities(open_whisper(folder, quantise=False))
    np.testing.assert_allclose(exact, expected.text_token_probs, rtol=2e-3)
    np.testing.assert_allclose(probabilities(open_whisper(folder)), exact, rtol=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("quantization", [None, "int8", "int16", "float16"])
def test_a_ctranslate2_folder_opens_as_it_is(folder, tmp_path, quantization):
    theirs = write_ctranslate2(tmp_path / "theirs", quantization)
    before = {path: path.read_bytes() for path in theirs.iterdir()}
    assert is_second_pass(str(theirs))
    found, wanted = (open_whisper(each, quantise=False) for each in (theirs, folder))
    assert found.shape == wanted.shape
    np.testing.assert_allclose(probabilities(found), probabilities(wanted), rtol=0.06)
    assert before == {path: path.read_bytes() for path in theirs.iterdir()}


@pytest.mark.parametrize("length", [20, 500, 100_000])
def test_a_ctranslate2_file_that_is_cut_short_is_named(tmp_path, length):
    path = write_ctranslate2(tmp_path / "theirs") / "model.bin"
    path.write_bytes(path.read_bytes()[:length])
    with pytest.raises(StreamrecError, match=r"model\.bin: damaged"):
        open_whisper(path.parent)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("model.safetensors", None, "pickled weights are never opened"),
        ("model.safetensors", "text", "damaged"),
        ("tokenizer.json", None, "missing"),
        ("tokenizer.json", "{}", "no table of tokens"),
        ("tokenizer.json", '{"model": {"vocab": {"a": 0}}, "added_tokens": []}', "no token"),
        ("generation_config.json", '{"alignment_heads": [[9, 0]]}', "alignment head"),
    ],
)
def test_a_missing_or_damaged_file_is_named(folder, cache, name, content, message):
    (folder / name).unlink() if content is None else (folder / name).write_text(content)
    with pytest.raises(StreamrecError, match=message):
        open_whisper(folder)
    assert not cache.exists()


def test_a_full_disk_leaves_nothing_behind(folder, cache, monkeypatch):
    def fsync(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(StreamrecError, match=r"No space left.*make room"):
        open_whisper(folder)
    assert not list(cache.iterdir())


@pytest.mark.parametrize("module", ["onnxruntime", "safetensors"])
def test_a_missing_extra_is_named(folder, monkeypatch, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(StreamrecError, match=r"pip install '\.\[whisper\]'"):
        open_whisper(folder)


@pytest.mark.slow
def test_a_broken_download_caches_nothing_and_a_whole_one_works_offline(folder, cache):
    with serving(folder) as hub:
        hub.breaks = True
        assert "run this again" in fetch(hub)
        assert not cache.exists()
        hub.breaks = False
        assert fetch(hub) == ""
        unplug(hub)
        assert fetch(hub) == ""


@pytest.mark.slow
def test_a_ctranslate2_model_is_fetched_by_name(tmp_path):
    with serving(write_ctranslate2(tmp_path / "theirs", "int8")) as hub:
        assert fetch(hub) == ""
    assert "model.bin" in hub.fetched


@pytest.mark.slow
def test_another_kind_is_refused_before_its_weights_are_fetched(tmp_path):
    with serving(write_whisper(tmp_path / "model", model_type="bert")) as hub:
        assert "another kind (bert)" in fetch(hub)
    assert hub.fetched == ["config.json"]


def test_names_stand_for_the_publishers_models():
    names = ["whisper", "Whisper-Small", "someone/my-whisper"]
    assert all(map(is_second_pass, names))
    assert [*map(source_of, names)] == ["openai/whisper-base", "openai/whisper-small", names[2]]


@pytest.mark.parametrize(
    ("model", "message"),
    [("whisper-smal", "did you mean `whisper-small`"), ("./my-whisper", "no such model")],
)
def test_an_unknown_model_gets_a_remedy(model, message):
    with pytest.raises(StreamrecError, match=message):
        Recognizer(model=model)


def test_a_language_that_the_model_lacks_is_refused(folder):
    with pytest.raises(StreamrecError, match="has no language `de`; give auto or one of en"):
        Recognizer(model=folder, language="de")


def test_without_a_gpu_the_cpu_is_used_and_that_is_said(folder, caplog):
    with caplog.at_level(logging.WARNING):
        found = probabilities(open_whisper(folder, gpu=True))
    assert "finds no GPU" in caplog.text
    np.testing.assert_array_equal(found, probabilities(open_whisper(folder)))
