import errno
import json
import os
import sys
from functools import partial

import numpy as np
import pytest
from hub_server import fetched_by, serving, unplug
from safetensors.numpy import load_file, save_file
from tiny_wav2vec2 import write_checkpoint

from streamrec.errors import ModelError
from streamrec.models.wav2vec2.store import Wav2Vec2Converter, open_session


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return tmp_path / "cache" / "streamrec"


converted = Wav2Vec2Converter().get


@pytest.fixture
def folder(tmp_path):
    return write_checkpoint(tmp_path / "model")


def rewrite_weights(folder, change):
    path = folder / "model.safetensors"
    save_file(change(load_file(path)), path)


def test_the_vocabulary_is_read_as_lower_case_letters(folder):
    assert converted(folder)[1].letters == {"": 0, " ": 2, "a": 3, "b": 4, "å": 5}


def test_the_tokenizer_names_the_blank_and_the_delimiter(tmp_path):
    folder = write_checkpoint(tmp_path, tokens=["a", "B", "b", "#", "[UNK]", "[PAD]"])
    tokenizer = {"pad_token": {"content": "[PAD]"}, "word_delimiter_token": "#"}
    (folder / "tokenizer_config.json").write_text(json.dumps(tokenizer))
    assert converted(folder)[1].letters == {"": 5, " ": 3, "a": 0, "b": 2}


def test_a_model_is_converted_once_and_again_when_it_changes(folder):
    place, _ = converted(folder)
    written = (place / "encoder.weights").stat().st_ino
    assert (converted(folder)[0] / "encoder.weights").stat().st_ino == written
    rewrite_weights(folder, lambda weights: {k: v.astype(np.float16) for k, v in weights.items()})
    assert converted(folder)[0] != place


@pytest.mark.parametrize("name", ["network.json", "front.weights", "encoder.onnx"])
def test_a_damaged_conversion_is_made_again(folder, name):
    path = converted(folder)[0] / name
    whole = path.read_bytes()
    at = len(whole) // 2
    path.write_bytes(whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :])
    converted(folder)
    assert path.read_bytes() == whole


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model_type": "whisper"}, "another kind"),
        ({"architectures": ["Wav2Vec2ForPreTraining"]}, "another kind"),
        ({"adapter_attn_dim": 16}, "adapters"),
        ({"hidden_act": "relu"}, "hidden_act"),
        ({"conv_kernel": [10]}, "differ in length"),
        ({"hidden_size": 32}, "calls for"),
        ({"num_hidden_layers": 3}, "lacks the tensor"),
        ({"tokens": ["<pad>", "|", "th", "ing", "a"]}, "not letters"),
        ({"tokens": ["<pad>", "a", "b"]}, "word delimiter"),
    ],
)
def test_a_model_of_another_kind_is_refused(tmp_path, cache, changes, message):
    with pytest.raises(ModelError, match=message):
        converted(write_checkpoint(tmp_path / "model", **changes))
    assert not cache.exists()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("model.safetensors", None, "save_pretrained"),
        ("model.safetensors", "version https://git-lfs", "damaged"),
        ("vocab.json", None, "missing"),
        ("vocab.json", "[]", "not a JSON object"),
        ("config.json", "{", "not JSON"),
        ("preprocessor_config.json", '{"sampling_rate": 8000}', "8000 Hz"),
    ],
)
def test_a_missing_or_damaged_file_is_named(folder, cache, name, content, message):
    (folder / name).unlink() if content is None else (folder / name).write_text(content)
    with pytest.raises(ModelError, match=message):
        converted(folder)
    assert not cache.exists()


def test_a_full_disk_leaves_nothing_behind(folder, cache, monkeypatch):
    room = iter([True, True, False])

    def fsync(_):
        if not next(room):
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(ModelError, match="No space left"):
        converted(folder)
    assert not list(cache.iterdir())


@pytest.mark.parametrize("module", ["onnxruntime", "safetensors"])
def test_a_missing_extra_is_named(folder, monkeypatch, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ModelError, match=r"pip install '\.\[neural\]'"):
        open_session(folder)


@pytest.fixture
def hub(folder):
    with serving(folder) as server:
        yield server


fetch = partial(fetched_by, open_session)


@pytest.mark.slow
def test_a_broken_download_caches_nothing_and_a_whole_one_works_offline(hub, cache):
    hub.breaks = True
    assert "run this again" in fetch(hub)
    assert not cache.exists()
    hub.breaks = False
    assert fetch(hub) == ""
    unplug(hub)
    assert fetch(hub) == ""


@pytest.mark.slow
def test_without_a_network_the_message_says_what_to_do(hub, cache):
    unplug(hub)
    assert "--model DIR" in fetch(hub)
    assert not cache.exists()


@pytest.mark.slow
def test_a_wrong_name_or_kind_is_refused_before_the_weights_are_fetched(hub, folder):
    assert "Check the name" in fetch(hub, "someone/other")
    write_checkpoint(folder, model_type="whisper")
    assert "another kind" in fetch(hub)
    assert "model.safetensors" not in hub.fetched
