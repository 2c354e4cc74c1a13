"""The built-in US English model, and other Sphinx folders."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from streamrec.audio.arrays import Floats
from streamrec.config import Config
from streamrec.errors import ModelError
from streamrec.language.pronouncer import Pronouncer
from streamrec.models.english import builtin_folder
from streamrec.models.model import Model
from streamrec.models.sphinx.adaptation.scorer import EAGER, LIVE, AdaptiveScorer
from streamrec.models.sphinx.feat_params import read_front_end
from streamrec.models.sphinx.folder import PackedModel, load_packed
from streamrec.models.sphinx.rejection import REJECTION, long_phrase
from streamrec.search.alignment import StateAlignment
from streamrec.search.graph import Pronunciation
from streamrec.search.params import SearchParams
from streamrec.search.scorer import SegmentScorer

SILENCE_PENALTY_NATS = 10.0
"""The cost of a silence between words. Less lets silences swallow short words."""
NOISE_PENALTY_NATS = 18.0
"""The cost of a noise between words. More turns breaths into words."""
FLATTENING = 0.18
"""How far the built-in trigram is flattened. More finds more rare words, and drops more short
words in poor sound."""


class SphinxModel(Model):
    """The dictionary and n-gram model lie in the folder or beside it, or are the built-in ones."""

    own_search = SearchParams(
        beam=100,
        word_beam=80,
        max_tokens=2200,
        lookahead_weight=11.0,
        lm_weight=8.3,
        word_penalty=3.0,
        max_delay_frames=105,
        commit_margin=72,
    )
    rejection = REJECTION
    spots_on_dither = True

    def __init__(self, config: Config, folder: Path, packed: PackedModel | None = None) -> None:
        super().__init__(config)
        self.folder = folder
        self.front_end = read_front_end(folder / "feat.params")
        self.packed = packed or load_packed(folder)
        if self.packed.dimensions != 3 * self.front_end.cepstra:
            raise ModelError(f"{folder}: feat.params does not describe these Gaussians")
        self.hmms, self.frame_samples = self.packed.hmms, self.front_end.shift_samples
        if len(self.hmms.entry_units[1]) < 10 * len(self.hmms.symbols):
            # Without many contexts per phone, one bad frame says too little about the phone.
            self.own_search = replace(self.own_search, lookahead_weight=1.0)
        self.fillers = {
            (name,): SILENCE_PENALTY_NATS if symbol == self.hmms.silence else NOISE_PENALTY_NATS
            for symbol, name in enumerate(self.hmms.symbols)
            if self.hmms.context_class[symbol] == self.hmms.silence
        }
        self.default_lm = _beside(folder, "*.lm.bin", "*.lm", "*.arpa")
        self._dictionary = _beside(folder, "*.dict", "*.dic")
        self._extra = Path(config.dictionary) if config.dictionary else None
        self.pronouncer = Pronouncer(
            self._dictionary, self._extra, self.hmms.symbols, config.language
        )

    def new_scorer(self) -> AdaptiveScorer:
        return AdaptiveScorer(self.front_end, self.packed, LIVE)

    def new_segment_scorer(self) -> SegmentScorer:
        from streamrec.models.sphinx.adaptation.segment_scorer import SphinxSegmentScorer

        return SphinxSegmentScorer(self.front_end, self.packed)

    def new_eager_scorer(self) -> AdaptiveScorer:
        return AdaptiveScorer(self.front_end, self.packed, EAGER)

    def measure(self, scores: Floats, words: Sequence[StateAlignment | None]) -> dict[str, float]:
        phones = sum(int(word.symbols[-1]) + 1 if word else 1 for word in words)
        return {"long_phrase": long_phrase(phones)}

    @property
    def flattening(self) -> float:
        """A user's own n-grams are about the right subject, so they are left as they are."""
        return FLATTENING if self.lm and self.lm.is_relative_to(builtin_folder()) else 0.0

    def pronounce(self, word: str) -> list[Pronunciation]:
        return self.pronouncer.pronounce(word)

    def pronounce_known(self, words: Iterable[str]) -> Mapping[str, Sequence[Pronunciation]]:
        return self.pronouncer.lookup_all(words)

    def lexicon_key(self) -> list[Path | str]:
        return [self._dictionary, self._extra or ""]


def load(config: Config) -> SphinxModel:
    folder = acoustic_folder(config.model)
    assert folder, "the registry has found it"
    return SphinxModel(config, folder)


def acoustic_folder(model: str) -> Path | None:
    """The folder that holds `mdef`. `model` is `en-us`, that folder, or the folder above it."""
    folder = builtin_folder() if model == "en-us" else Path(model)
    found = [*folder.glob("mdef"), *sorted(folder.glob("*/mdef"))]
    return found[0].parent if found else None


def _beside(folder: Path, *patterns: str) -> Path:
    for place in (folder, folder.parent, builtin_folder()):
        for pattern in patterns:
            if found := [path for path in place.glob(pattern) if "phone" not in path.name]:
                return min(found)
    raise ModelError("the built-in model is damaged; run: pip install --force pocketsphinx==5.1.1")
