"""Finds the tokens that follow the known ones, by a beam search that branches only in doubt.

The known tokens and the previous pass's guess at what follows go through the decoder in one batch,
and the guess is kept as far as the decoder is sure of it. From there, the branches take each step
together: they share one cache, in which each sees only its own tokens.
"""

from collections.abc import Sequence
from itertools import takewhile
from operator import eq
from typing import NamedTuple

import numpy as np

from streamrec.audio.arrays import Floats
from streamrec.files.spacing import is_unspaced
from streamrec.models.whisper.network import Encoding, WhisperNetwork

BRANCHES = 3
"""At most this many paths go on at each step. More make fewer errors, but cost CPU."""
BEAM_NATS = 2.0
"""A path goes on only if it is within this many nats of the best."""
LOOP_REPEATS = 3
"""A phrase that comes this many times in a row is a loop, if it fills `LOOP_TOKENS`."""
LOOP_TOKENS = 16
"""The least number of tokens in a loop. A lower number cuts a loop off sooner, but also cuts a true
"no, no, no, no"."""


class TextMemory(NamedTuple):
    """The decoder's cache and attention for a pass's opening and known tokens."""

    tokens: list[int]
    cache: list[Floats]
    attention: Floats


class TokenPath(NamedTuple):
    tokens: tuple[int, ...]
    """The tokens after the opening."""
    log_probabilities: tuple[float, ...]
    rows: tuple[int, ...]
    """Where the opening and the tokens lie in the cache."""
    score: float = 0.0


class TokenSearch:
    """The search of one pass. `opening` holds all the tokens that stand before the text."""

    def __init__(
        self, network: WhisperNetwork, sound: Encoding, opening: list[int], known: list[int]
    ) -> None:
        self._network, self._sound, self._table = network, sound, network.tokens
        self._opening, self._known = opening, known
        self._banned = [t for t in network.shape.suppress_tokens if 0 <= t < self._table.end]
        self._cache: list[Floats] = []
        self._attention: list[Floats] = []
        """Blocks of [head, row, frame], with the same rows as the cache."""

    def run(self, memory: TextMemory | None, guess: Sequence[int], max_tokens: int) -> TokenPath:
        room = self._network.shape.max_target_positions - len(self._opening) - 1
        limit = min(max_tokens, room, self._sound.frames - 1)
        trunk, scores = self._follow(memory, guess[: max(0, limit - len(self._known))])
        live, ended = [(trunk, scores)], list[TokenPath]()
        while live and len(ended) < BRANCHES:
            live = self._step(self._branch(live, ended, limit))
        # Scores are averaged over rows and not tokens, because a loop's score covers all its steps,
        # even those that were cut off.
        return max(ended, key=lambda path: path.score / (len(path.rows) - len(trunk.rows) + 1))

    def attention(self, path: TokenPath, tokens: int) -> Floats:
        """The attention when each of the first `tokens` tokens was chosen, and one more.

        It is [head, token, frame].
        """
        rows = path.rows[len(self._opening) - 1 :][: tokens + 1]
        return np.concatenate(self._attention, axis=1)[:, rows]

    def memory(self) -> TextMemory:
        attention = np.concatenate(self._attention, axis=1)
        return TextMemory(self._opening + self._known, self._cache, attention)

    def _follow(self, memory: TextMemory | None, guess: Sequence[int]) -> tuple[TokenPath, Floats]:
        """Follow the guess as far as it has no rival. Return that path, and the next scores."""
        given = self._opening + self._known
        recalled = self._recall(memory, given[:-1]) if memory else 0
        path = TokenPath(tuple(self._known), (0.0,) * len(self._known), tuple(range(len(given))))
        logits = self._read([*given[recalled:], *guess], len(guess) + 1)
        scores = self._scores(path, logits[0])
        for token, following in zip(guess, logits[1:], strict=True):
            if _likeliest(scores) != [token]:
                break
            path = _extended(path, token, float(scores[token]), len(path.rows))
            scores = self._scores(path, following)
        return path._replace(score=0.0), scores

    def _branch(
        self, live: list[tuple[TokenPath, Floats]], ended: list[TokenPath], limit: int
    ) -> list[tuple[TokenPath, int, float]]:
        """The best continuations, as (path, token, score). Paths that end are added to `ended`."""
        ways = [
            (p, token, float(scores[token])) for p, scores in live for token in _likeliest(scores)
        ]
        ways.sort(key=lambda way: -way[0].score - way[2])
        # Paths that have ended do not set the beam, or any early end would beat a long and doubtful
        # text.
        least, going_on = ways[0][0].score + ways[0][2] - BEAM_NATS, []
        for path, token, score in ways[:BRANCHES]:
            if path.score + score < least:
                break
            length = max(len(self._known), _before_loop(path.tokens))
            if token == self._table.end or length >= limit or length < len(path.tokens):
                ended.append(path._replace(tokens=path.tokens[:length], score=path.score + score))
            else:
                going_on.append((path, token, score))
        return going_on

    def _step(self, ways: list[tuple[TokenPath, int, float]]) -> list[tuple[TokenPath, Floats]]:
        if not ways:
            return []
        first = self._cache[0].shape[1]
        paths = [_extended(*way, first + n) for n, way in enumerate(ways)]
        sees = np.zeros((len(paths), first + len(paths)), bool)
        for row, path in zip(sees, paths, strict=True):
            row[list(path.rows)] = True
        logits = self._read([path.tokens[-1] for path in paths], len(paths), sees)
        return [(path, self._scores(path, row)) for path, row in zip(paths, logits, strict=True)]

    def _recall(self, memory: TextMemory, tokens: list[int]) -> int:
        """Reuse the cache for as many of these tokens as `memory` shares, and return that
        number."""
        count = sum(takewhile(bool, map(eq, memory.tokens, tokens)))
        self._cache = [each[:, :count] for each in memory.cache]
        later_frames = self._sound.frames - memory.attention.shape[2]
        self._attention = [np.pad(memory.attention[:, :count], ((0, 0), (0, 0), (0, later_frames)))]
        return count

    def _read(self, tokens: list[int], wanted: int, sees: np.ndarray | None = None) -> Floats:
        step = self._network.decode(self._sound, tokens, self._cache, wanted, sees)
        self._cache = step.cache
        self._attention.append(step.attention[:, :, : self._sound.frames])
        return step.logits

    def _scores(self, path: TokenPath, logits: Floats) -> Floats:
        """The log-probability of each text token after `path`, and of the end."""
        logits = logits[: self._table.end + 1]
        logits[self._banned] = -np.inf
        is_first = 0 < len(self._known) == len(path.tokens)
        if is_first and not is_unspaced(self._table.text(path.tokens[-4:])[-1:]):
            # A word that has been published cannot grow.
            logits[:-1][self._table.continues_word] = -np.inf
        logits -= logits.max()
        return logits - np.log(np.exp(logits).sum())


def _extended(path: TokenPath, token: int, score: float, row: int) -> TokenPath:
    scores = (*path.log_probabilities, score)
    return TokenPath((*path.tokens, token), scores, (*path.rows, row), path.score + score)


def _likeliest(scores: Floats) -> list[int]:
    near = np.flatnonzero(scores > scores.max() - BEAM_NATS)
    return near[np.argsort(-scores[near], kind="stable")[:BRANCHES]].tolist()


def _before_loop(tokens: Sequence[int]) -> int:
    """The number of tokens that remain if a loop at their end is cut to its first round."""
    for period in range(1, len(tokens) // LOOP_REPEATS + 1):
        length = max(LOOP_REPEATS * period, LOOP_TOKENS)
        if length <= len(tokens) and tokens[period - length :] == tokens[-length:-period]:
            return len(tokens) - length + period
    return len(tokens)
