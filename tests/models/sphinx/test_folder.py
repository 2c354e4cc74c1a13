import shutil

import numpy as np
import pytest
from recordings import DATA, command, hear, text

from streamrec import Recognizer
from streamrec.errors import ModelError
from streamrec.features.front_end import FrontEnd
from streamrec.features.settings import MfccSettings
from streamrec.models.english import builtin_folder
from streamrec.models.sphinx.folder import (
    TRANSITION_WEIGHT,
    load_packed,
    read_model,
)
from streamrec.models.sphinx.mixtures import TiedMixtures, pack
from streamrec.models.sphinx.senones import KERNELS, SenoneScorer

FOLDER = builtin_folder() / "en-us"


@pytest.fixture(scope="module")
def model():
    hmms, mixtures = read_model(FOLDER)
    return hmms, mixtures, pack(mixtures)


@pytest.mark.parametrize(
    ("place", "phones", "senones"),
    [
        (0, "AE K T", [247, 274, 335]),
        (1, "K SIL AE", [2770, 2841, 2904]),
        (2, "T AE SIL", [4242, 4423, 4519]),
        (3, "AH SIL +NSN+", [507, 622, 796]),
        (0, "ZH B AA", [5119, 5121, 5123]),
        (0, "ZH ZH ZH", [123, 124, 125]),
    ],
)
def test_triphones_are_found_or_fall_back(model, place, phones, senones):
    hmms = model[0]
    base, *context = map(hmms.symbols.index, phones.split())
    assert hmms.units[hmms.hmm_of[place, base, *hmms.context_class[context]]].tolist() == senones


def test_parameters_have_their_known_values(model):
    hmms, mixtures, _ = model
    loops = np.exp(hmms.transitions[hmms.silence].diagonal()[:3] / TRANSITION_WEIGHT)
    assert loops == pytest.approx([0.91803, 0.86812, 0.83088], abs=1e-5)
    scores = mixtures.exact_scores(np.ones(39))[[0, 96, 247, 5125]]
    assert scores == pytest.approx([-127.921, -112.723, -132.958, -127.241], abs=1e-3)


@pytest.mark.parametrize("kernel", KERNELS)
def test_each_kernel_gives_the_plain_sum_on_speech(model, kernel):
    _, mixtures, packed = model
    features = FrontEnd(MfccSettings()).whole(command())
    features = (features - features.mean(axis=0))[40:180:20].copy()
    exact = np.array([mixtures.exact_scores(frame) for frame in features])
    error = SenoneScorer(packed, 30, 200, kernel)(features)[:, packed["column"]] - exact
    assert abs(error).max() < 1.2  # the sums are of bytes
    assert abs(error).mean() < 0.2


def test_constant_input_is_not_a_phone(model):
    hmms, mixtures, _ = model
    best = mixtures.exact_scores(np.r_[-25, np.zeros(38)]).argmax()
    assert hmms.context_class[mixtures.codebook[best]] == hmms.silence


def test_a_continuous_model_with_a_text_definition_recognises(tmp_path):
    folder = shutil.copytree(DATA / "an4_ci_cont", tmp_path / "model")
    phones = set(read_model(folder)[0].symbols)
    entries = (DATA / "turtle.dic").read_text().splitlines(keepends=True)
    (folder / "words.dic").write_text("".join(e for e in entries if set(e.split()[1:]) <= phones))
    recognizer = Recognizer(model=str(folder), lm=str(DATA / "turtle.lm.bin"))
    first, *_, last = text(hear(command(), recognizer)).split()  # it is a very small model
    assert (first, last) == ("go", "meters")


def test_an_unsupported_front_end_is_named():
    with pytest.raises(ModelError, match="-feat s2_4x is not supported"):
        Recognizer(model=str(DATA / "tidigits/hmm"))


@pytest.mark.parametrize("name", ["mdef", "means", "variances", "transition_matrices", "sendump"])
@pytest.mark.parametrize("damage", ["cut", "empty", "missing", "text"])
def test_a_damaged_file_is_named(tmp_path, name, damage):
    path = shutil.copytree(FOLDER, tmp_path / "model") / name
    content = path.read_bytes()
    path.write_bytes({"cut": content[: len(content) // 2], "text": b"hello\n"}.get(damage, b""))
    if damage == "missing":
        path.unlink()
    with pytest.raises(ModelError, match=name):
        read_model(path.parent)


def test_a_flipped_bit_fails_the_checksum(tmp_path):
    path = shutil.copytree(FOLDER, tmp_path / "model") / "means"
    content = bytearray(path.read_bytes())
    content[5000] ^= 1
    path.write_bytes(content)
    with pytest.raises(ModelError, match="checksum"):
        read_model(path.parent)


def test_the_floor_is_the_same_however_the_features_are_split_into_streams():
    def depth(streams):
        """How far below a senone at the origin another one, far from it, scores there."""
        means = np.float32([0, 30]).repeat(39).reshape(2, streams, 1, -1)
        weights = np.ones((2, streams, 1), np.float32)
        packed = pack(TiedMixtures(means, np.ones_like(means), weights, np.int32([0, 1])))
        scores = SenoneScorer(packed, 4, 11)(np.zeros((1, 39), np.float32))
        return -np.diff(scores[0, packed["column"]])[0]

    assert [depth(1), depth(3)] == pytest.approx([33, 33], abs=0.5)


def test_a_tuned_constant_is_never_served_stale_from_the_cache(monkeypatch):
    folder = DATA / "an4_ci_cont"
    usual = load_packed(folder).hmms.transitions
    monkeypatch.setattr("streamrec.models.sphinx.folder.TRANSITION_WEIGHT", 2 * TRANSITION_WEIGHT)
    np.testing.assert_allclose(load_packed(folder).hmms.transitions, 2 * usual)
