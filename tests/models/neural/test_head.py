import io
import json

import numpy as np
import pytest
from recordings import command, hear, only
from safetensors.numpy import load_file, save_file
from tiny_head import write_head
from tiny_whisper import write_whisper

from streamrec import Recognizer
from streamrec.errors import ModelError
from streamrec.models.neural.head import SHIPPED_FOLDER, check_destination, load_head


@pytest.fixture
def head(tmp_path):
    return write_head(tmp_path / "head", write_whisper(tmp_path / "whisper"))


def describe(head, **changes):
    path = head / "head.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def test_the_shipped_head_is_small_and_whole():
    assert sum(path.stat().st_size for path in SHIPPED_FOLDER.iterdir()) < 4_000_000
    head = load_head(SHIPPED_FOLDER)
    assert len(head.description.symbols) == 39
    assert head.read_weights().keys() == head.description.tensor_shapes().keys()


def test_a_head_on_letters_spells_with_its_own_alphabet(head, tmp_path):
    (tmp_path / "sentences.ini").write_text("[Any]\nbad\nface")
    recognizer = Recognizer(model=head, grammar=tmp_path / "sentences.ini", sensitivity=1)
    intents = only("intent", hear(command(), recognizer))
    assert intents
    assert {intent.text for intent in intents} <= {"bad", "face"}


def test_saving_again_leaves_one_head_and_the_user_s_files(head, tmp_path):
    (head / "notes.txt").write_text("mine")
    write_head(head, tmp_path / "whisper", symbols="xyz")
    assert sorted(path.suffix for path in head.iterdir()) == [".json", ".npz", ".txt"]
    assert load_head(head).description.symbols == tuple("xyz")
    with pytest.raises(ModelError, match="a model of another kind"):
        check_destination(tmp_path / "whisper")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 2}, "format 2 is from a newer streamrec"),
        ({"weights": "../weights-00000000.npz"}, "head.json: damaged"),
        ({"weights": "weights-00000000.npz"}, "No such file"),
        ({"weights": None}, "names no weights"),
        ({"symbols": list("aacdefgh")}, "a symbol is there twice"),
        ({"symbols": list("_bcdefgh")}, "reserved"),
        ({"symbols": list("abc")}, "output.weight"),
        ({"shape": {"inputs": 64, "width": 33, "inner": 48}}, "multiple of 16"),
        ({"encoder": "/gone"}, "the encoder's folder is gone"),
    ],
)
def test_a_fault_in_the_description_is_named(head, changes, message):
    describe(head, **changes)
    with pytest.raises(ModelError, match=message):
        Recognizer(model=head)


@pytest.mark.parametrize("value", [np.nan, 0.0])
def test_weights_that_would_give_no_numbers_are_refused(head, value):
    (path,) = head.glob("*.npz")
    arrays = dict(np.load(io.BytesIO(path.read_bytes())))
    arrays["deviation"][3] = value
    np.savez(path, **arrays)
    with pytest.raises(ModelError, match="damaged"):
        Recognizer(model=head)


def test_a_head_is_refused_once_its_encoder_has_been_trained_further(head, tmp_path):
    path = tmp_path / "whisper/model.safetensors"
    save_file({name: 1.01 * each for name, each in load_file(path).items()}, path)
    with pytest.raises(ModelError, match="no longer the model that this head was trained on"):
        Recognizer(model=head)
