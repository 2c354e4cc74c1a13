"""A whole kind of acoustic model in one file: its words are tunes of two pure tones."""

import numpy as np

from streamrec.errors import ModelError
from streamrec.hmm.topology import in_nats, left_right
from streamrec.models.model import Model
from streamrec.models.trained.composition import context_free
from streamrec.models.trained.folder import SILENCE
from streamrec.search.params import SearchParams
from streamrec.search.scorer import NO_SCORES, Scorer

TONES_HZ = {"low": 400, "high": 1200}
TUNES = {"up": ("low", "high"), "down": ("high", "low")}
_ROWS = "".join(f"-1 {word}\n" for word in ("<s>", "</s>", *TUNES))
UNIGRAMS = f"\\data\\\nngram 1=4\n\n\\1-grams:\n{_ROWS}\n\\end\\\n"


def played(word):
    time = np.arange(4000) / 16000
    return np.concatenate([0.2 * np.sin(2 * np.pi * TONES_HZ[tone] * time) for tone in TUNES[word]])


class ToneScorer(Scorer):
    frame_samples = 160

    def begin(self):
        self._rest = np.empty(0, np.float32)

    def push(self, samples):
        pending = np.r_[self._rest, samples]
        frames, self._rest = np.split(pending, [len(pending) // 160 * 160])
        spectra = abs(np.fft.rfft(frames.reshape(-1, 160))) ** 2
        powers = np.c_[np.ones(len(spectra)), spectra[:, [hz // 100 for hz in TONES_HZ.values()]]]
        return np.log(powers / powers.sum(axis=1, keepdims=True)).astype(np.float32, order="C")

    def flush(self):
        return NO_SCORES


class ToneModel(Model):
    own_search = SearchParams(beam=50, word_penalty=5)

    def __init__(self, config):
        super().__init__(config)
        self.hmms = context_free([SILENCE, *TONES_HZ], [in_nats(left_right(1))] * 3)
        self.fillers = {(SILENCE,): 0.0}

    def new_scorer(self):
        return ToneScorer()

    def pronounce(self, word):
        if word not in TUNES:
            raise ModelError(f"no tune is called {word}")
        return [TUNES[word]]

    def lexicon_key(self):
        return [repr(TUNES)]


load = ToneModel
