"""`en-us-neural`, and the heads that `train neural` makes."""

from collections.abc import Sequence
from pathlib import Path

import msgspec

from streamrec.audio.arrays import Floats
from streamrec.config import Config
from streamrec.models.ctc.model import CtcModel, LetterCtcModel, PhoneCtcModel
from streamrec.models.english import english_trigram
from streamrec.models.neural.head import SHIPPED_FOLDER, Head, load_head
from streamrec.models.neural.rejection import REJECTION, posterior_measures
from streamrec.models.neural.scorer import NeuralScorer
from streamrec.models.neural.store import open_networks
from streamrec.models.registry import NEURAL
from streamrec.search.alignment import StateAlignment
from streamrec.search.params import SearchParams

BLANK_PENALTY_NATS = 1.0
"""CTC favours the blank where it is in doubt. A higher penalty drops fewer sounds, and turns more
noise into words."""


class _WithHead:
    """What the models on phones and the models on letters have in common."""

    frame_samples = NeuralScorer.frame_samples
    own_search = SearchParams(
        beam=16,
        word_beam=10,
        max_tokens=1000,
        lm_weight=0.85,
        word_penalty=1.0,
        max_delay_frames=36,
        commit_margin=7,
    )
    confidence_scale = 1.5
    score_scale = 3.5
    rejection = REJECTION
    start_lag_frames = 3.5
    end_lag_frames = 3.5
    default_lm: Path | None

    def _open(self, head: Head) -> None:
        self._networks = open_networks(head, BLANK_PENALTY_NATS)
        self.default_lm = head.part(head.description.ngrams) or english_trigram()

    def new_scorer(self) -> NeuralScorer:
        return NeuralScorer(*self._networks)

    def measure(self, scores: Floats, words: Sequence[StateAlignment | None]) -> dict[str, float]:
        return posterior_measures(words)


class PhoneHeadModel(_WithHead, PhoneCtcModel):
    def __init__(self, config: Config, head: Head) -> None:
        super().__init__(config, head.description.columns, head.part(head.description.dictionary))
        self._open(head)


class LetterHeadModel(_WithHead, LetterCtcModel):
    def __init__(self, config: Config, head: Head) -> None:
        super().__init__(config, head.description.columns)
        self._open(head)


def load(config: Config) -> CtcModel:
    head = load_head(SHIPPED_FOLDER if config.model == NEURAL else Path(config.model))
    if config.language == "en":  # The default gives way to the language that the head knows.
        config = msgspec.structs.replace(config, language=head.description.language)
    return (PhoneHeadModel if head.description.has_phones else LetterHeadModel)(config, head)
