"""Compares how likely Whisper finds a proposed text with what it would write by itself.

The free decoding and the texts of a language take their steps together, in one beam search.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamrec.audio.arrays import SAMPLE_RATE, Floats, Samples
from streamrec.language.automaton import Automaton, AutomatonBuilder
from streamrec.models.verifier import Words
from streamrec.models.whisper.decoding import MAX_TOKENS_PER_SECOND
from streamrec.models.whisper.network import WhisperNetwork
from streamrec.models.whisper.spellings import Place, Spellings

BRANCHES = 5
"""This many of the language's texts are followed at once. More find the right sentence more often,
but cost CPU."""
BEAM_NATS = 12.0
"""A text this far behind the language's best is dropped, unless it is the proposed one."""
CHOICES = 4
"""This many whole sentences are returned, so that the first pass can weigh them too."""
HOPELESS_NATS = 30.0
"""A text this far behind the free decoding is given up. A smaller value saves CPU on other talk."""
MAX_SAMPLES = 28 * SAMPLE_RATE
"""Longer sound is cut, so that it fits Whisper's window."""
PROMPT_TOKENS = 48
"""The length of the prompt, in which sentences of the grammar show Whisper their spelling."""


class WhisperOpinion(NamedTuple):
    loss: float
    """The nats by which the text is less likely than the free decoding, or 0 if it is likelier."""
    nll: float
    """The text's own negative log-probability."""
    tokens: int

    @property
    def measures(self) -> dict[str, float]:
        """The loss is divided by the root of the length, which is how independent errors add up."""
        return {
            "whisper_loss": self.loss / self.tokens**0.5,
            "whisper_doubt": self.nll / self.tokens,
        }


class _Branch(NamedTuple):
    place: Place | None
    """Where it is in the language, or None for the free decoding."""
    rows: tuple[int, ...]
    """Where its tokens lie in the cache."""
    score: float
    token: int = 0
    is_proposed: bool = False


class WhisperRescorer:
    """Whisper's `Verifier`."""

    def __init__(self, network: WhisperNetwork, language: str) -> None:
        self._network, self.table = network, network.tokens
        self._opening = self.table.opening(language)

    def for_grammar(self, automaton: Automaton) -> "SentenceChooser":
        return SentenceChooser(self, Spellings(self.table, automaton))

    def verify(self, samples: Samples, phrase: str) -> WhisperOpinion:
        """Judge a wake phrase. There is no prompt, or Whisper would find it in any mumble."""
        words, builder = tuple(phrase.split()), AutomatonBuilder()
        for state, word in enumerate(words):
            builder.add_arc(state, word, builder.add_state())
        builder.set_final(len(words))
        spellings = Spellings(self.table, builder.build())
        found = self.search(samples, spellings, (), ())
        return found.get(words, WhisperOpinion(HOPELESS_NATS, HOPELESS_NATS, 1))

    def search(
        self, samples: Samples, spellings: Spellings, prompt: Sequence[int], proposed: Words
    ) -> dict[Words, WhisperOpinion]:
        """Return an opinion on each of the likeliest texts, and on the proposed one."""
        network, end = self._network, self.table.end
        sound = network.encode(samples[:MAX_SAMPLES])
        given = ([self.table.earlier_text, *prompt] if prompt else []) + self._opening
        step, rows = network.decode(sound, given), tuple(range(len(given)))
        live, scores = (
            [_Branch(None, rows, 0), _Branch(spellings.start, rows, 0)],
            step.logits[[0, 0]],
        )
        ended: dict[Words, tuple[float, int]] = {}
        free, room = 0.0, network.shape.max_target_positions - len(given)
        for count in range(min(room, 4 + MAX_TOKENS_PER_SECOND * len(samples) // SAMPLE_RATE)):
            ways = []
            for branch, row in zip(live, _log_softmax(scores[:, : end + 1]), strict=True):
                if branch.place is None:
                    free = branch.score + float(row[token := int(row.argmax())])
                    ways += [branch._replace(score=free, token=token)] * (token != end)
                    continue
                if (words := spellings.sentence_at(branch.place)) is not None:
                    score = branch.score + float(np.logaddexp.reduce(row[spellings.endings]))
                    ended[words] = max(ended.get(words, (-np.inf, 0)), (score, count + 1))
                ways += [
                    _Branch(place, branch.rows, branch.score + float(row[token]), token)
                    for token, place in spellings.after(branch.place)
                ]
            best_ended = max((score for score, _ in ended.values()), default=-np.inf)
            live = _pruned(ways, max(best_ended - BEAM_NATS, free - HOPELESS_NATS), proposed)
            if not live or (live[0].place is None and len(live) == 1 and free <= best_ended):
                break
            first = step.cache[0].shape[1]
            live = [each._replace(rows=(*each.rows, first + n)) for n, each in enumerate(live)]
            sees = np.zeros((len(live), first + len(live)), bool)
            for visible, branch in zip(sees, live, strict=True):
                visible[list(branch.rows)] = True
            step = network.decode(sound, [each.token for each in live], step.cache, len(live), sees)
            scores = step.logits
        kept = sorted(ended, key=ended.__getitem__, reverse=True)[:CHOICES]
        return {
            words: WhisperOpinion(max(0.0, free - score), -score, count)
            for words, (score, count) in ended.items()
            if words in kept or words == proposed
        }


class SentenceChooser:
    """A rescorer for one grammar."""

    def __init__(self, rescorer: WhisperRescorer, spellings: Spellings) -> None:
        self._rescorer, self._spellings = rescorer, spellings
        self._prompt = spellings.examples(PROMPT_TOKENS)

    def choose(self, samples: Samples, proposed: Words) -> dict[Words, WhisperOpinion]:
        return self._rescorer.search(samples, self._spellings, self._prompt, proposed)

    def may_go_on(self, words: Words) -> bool:
        return self._spellings.may_go_on(words)


def _pruned(ways: list[_Branch], least: float, proposed: Words) -> list[_Branch]:
    """Keep the free decoding, the best of the language's branches, and the proposed text's."""
    kept, best = [way for way in ways if way.place is None], dict[Place, _Branch]()
    for way in sorted(ways, key=lambda way: -way.score):
        if way.place is not None and way.score >= least:
            best.setdefault(way.place, way)
    top = max((way.score for way in best.values()), default=0.0)
    kept += [way for way in best.values() if way.score >= top - BEAM_NATS][:BRANCHES]
    own = (way for place, way in best.items() if place.words == proposed[: len(place.words)])
    return kept + [way for way in [next(own, None)] if way and way not in kept]


def _log_softmax(logits: Floats) -> Floats:
    logits = logits - logits.max(axis=1, keepdims=True)
    return logits - np.log(np.exp(logits).sum(axis=1, keepdims=True))
