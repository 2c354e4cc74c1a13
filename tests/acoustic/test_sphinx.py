import itertools
import shutil

import numpy as np
import pytest
from recordings import DATA, command, hear, novel, text

from streamrec import Recognizer
from streamrec.acoustic.sphinx.folder import TRANSITION_WEIGHT, builtin_folder, read_model
from streamrec.acoustic.sphinx.mixtures import pack
from streamrec.acoustic.sphinx.scorer import whole_features
from streamrec.acoustic.sphinx.senones import KERNELS, SenoneScorer
from streamrec.adaptation.fmllr import FmllrStatistics, as_matrix
from streamrec.adaptation.occupancy import best_states
from streamrec.errors import ModelError
from streamrec.features.filterbank import MfccSettings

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
def test_each_kernel_equals_the_plain_sum_however_frames_are_batched(model, kernel):
    _, mixtures, packed = model
    features = whole_features(MfccSettings(), command())[40:180:20].copy()
    exact = np.array([mixtures.exact_scores(frame) for frame in features])
    error = SenoneScorer(packed, 30, 200, kernel)(features)[:, packed["column"]] - exact
    assert abs(error).max() < 0.2  # each weight is rounded to a byte
    assert abs(error).mean() < 0.04
    pruned = SenoneScorer(packed, 4, 11, kernel)
    np.testing.assert_array_equal(pruned(features), [pruned(frame[None])[0] for frame in features])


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


def test_the_chain_alignment_equals_brute_force():
    scores = np.random.default_rng(0).normal(size=(9, 4)).astype(np.float32)
    paths = (np.searchsorted(c, range(9), "right") for c in itertools.combinations(range(1, 9), 3))
    best = max(paths, key=lambda path: scores[range(9), path].sum())
    np.testing.assert_array_equal(best_states(scores), best)


def test_adaptation_undoes_a_known_distortion_and_never_lowers_the_likelihood():
    random = np.random.default_rng(0)
    means = random.normal(0, 3, (5000, 6)).astype(np.float32)
    clean = means + random.normal(size=means.shape)
    distortion = np.kron(np.eye(2), np.eye(3) + random.normal(0, 0.2, (3, 3)))
    heard = (clean @ distortion + 2).astype(np.float32)
    statistics = FmllrStatistics.of(heard, np.ones_like(means), means, width=3)
    transforms = [statistics.identity()]
    for _ in range(10):
        transforms.append(statistics.improve(transforms[-1]))
    assert np.diff([statistics.log_likelihood(each) for each in transforms]).min() > -1e-6
    matrix, offset = as_matrix(transforms[-1])
    assert abs(heard @ matrix + offset - clean).mean() < 0.05


def test_a_voice_fits_better_once_its_words_have_been_heard():
    def fit(recognizer):
        scorer = recognizer._gate.listener._scorer
        scorer.begin()
        return scorer.push(novel()[0][0]).max(axis=1)[100:600].mean()

    taught, untaught = Recognizer(), Recognizer()
    untaught._gate.listener._scorer._fmllr.learn = lambda word: None
    for recognizer in (taught, untaught):
        hear(np.concatenate([samples for samples, _ in novel()[1:]]), recognizer)
    volume = np.linalg.slogdet(taught._gate.listener._scorer._fmllr._matrix).logabsdet
    assert fit(taught) + volume > fit(untaught) + 0.1
