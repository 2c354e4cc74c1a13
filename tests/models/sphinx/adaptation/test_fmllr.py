import numpy as np
from recordings import hear, novel

from streamrec import Recognizer
from streamrec.models.sphinx.adaptation.fmllr import FmllrStatistics, as_matrix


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
        scorer = recognizer._stream.listener._scorer
        scorer.max_frames = None
        scorer.begin()
        return scorer.push(novel()[0][0]).max(axis=1)[100:600].mean()

    taught, untaught = Recognizer(), Recognizer()
    untaught._stream.listener._scorer._fmllr.learn = lambda *word: None
    for recognizer in (taught, untaught):
        hear(np.concatenate([samples for samples, _ in novel()[1:]]), recognizer)
    volume = np.linalg.slogdet(taught._stream.listener._scorer._fmllr._matrix).logabsdet
    assert fit(taught) + volume > fit(untaught) + 0.1
