"""One pass of Whisper over a window: greedy decoding after the words that are known.

The known words and the last pass's guess at what follows go through the decoder in one batch. The
guess is kept as far as the decoder would have chosen it, so only what is new takes a step a token.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise

import numpy as np

from streamrec.arrays import SAMPLE_RATE, Floats, Samples
from streamrec.files.spacing import is_unspaced
from streamrec.whisper.architecture import FRAME_SAMPLES
from streamrec.whisper.network import Encoding, WhisperNetwork
from streamrec.whisper.words import WhisperWord, bare, split_words, token_frames

MAX_TOKENS_PER_SECOND = 25
"""Fast speech in a script that takes three tokens a letter; English takes about four."""
LOOP_REPEATS, LOOP_TOKENS = 3, 16
"""A phrase said so many times in a row, in at least so many tokens, is a loop. Fewer cut a loop
sooner, and a true "no, no, no, no" with it."""


@dataclass(frozen=True)
class PassRequest:
    samples: Samples
    origin: int
    """The time of the first sample."""
    language: str
    detects_language: bool = False
    prompt: Sequence[int] = ()
    """Text that came before the window."""
    known: Sequence[WhisperWord] = ()
    """The words with which the window starts."""
    guess: Sequence[int] = ()

    @property
    def end(self) -> int:
        return self.origin + len(self.samples)


@dataclass(frozen=True)
class PassResult:
    request: PassRequest
    language: str
    words: list[WhisperWord]
    """Those after the known ones."""
    late_marks: tuple[int, ...] = ()
    """Tokens that belong to the last known word."""
    languages: dict[str, float] = field(default_factory=dict)
    """The probability of each, if that was asked for."""


def run_pass(network: WhisperNetwork, request: PassRequest) -> PassResult:
    """Without a language, the likeliest is taken."""
    sound, table, languages = network.encode(request.samples), network.tokens, {}
    if request.detects_language:
        logits = network.decode(sound, [table.start]).logits[0, list(table.languages.values())]
        languages = dict(zip(table.languages, _softmax(logits).tolist(), strict=True))
    language = request.language or max(languages, key=languages.__getitem__)
    known = [token for word in request.known for token in word.tokens]
    prompt = [table.earlier_text, *request.prompt] if request.prompt else []
    search = _GreedySearch(network, sound, prompt + table.opening(language), known)
    search.run(request.guess, round(MAX_TOKENS_PER_SECOND * len(request.samples) / SAMPLE_RATE))
    groups = split_words(table, search.tokens[len(known) :])
    late: tuple[int, ...] = ()
    if known:  # what comes before the first space, or the first letter
        joined = split_words(table, [*request.known[-1].tokens, *search.tokens[len(known) :]])
        late, groups = joined[0][len(request.known[-1].tokens) :], joined[1:]
    lengths = [len(word.tokens) for word in request.known]
    lengths[-1:] = [length + len(late) for length in lengths[-1:]]
    words = _timed(network, search, lengths, groups, request.origin)
    return PassResult(request, language, words, late, languages)


class _GreedySearch:
    def __init__(
        self, network: WhisperNetwork, sound: Encoding, opening: list[int], known: list[int]
    ) -> None:
        self._network, self._sound, self._opening = network, sound, opening
        self.tokens, self.probabilities = list(known), [1.0] * len(known)
        self._known = len(known)
        self._attention: list[Floats] = []
        self._banned = [t for t in network.shape.suppress_tokens if 0 <= t < network.tokens.end]

    def attention(self, tokens: int) -> Floats:
        """[head, token, frame] when each of the first tokens was chosen, and the one after them."""
        rows = np.concatenate(self._attention, axis=1)[:, len(self._opening) - 1 :]
        return rows[:, : tokens + 1, : self._sound.frames]

    def run(self, guess: Sequence[int], max_tokens: int) -> None:
        network, end = self._network, self._network.tokens.end
        room = network.shape.max_target_positions - len(self._opening) - 1
        limit = min(max_tokens, room, self._sound.frames - 1)
        guess = guess[: max(0, limit - self._known)]
        step = network.decode(
            self._sound, [*self._opening, *self.tokens, *guess], (), len(guess) + 1
        )
        for logits, guessed in zip(step.logits, [*guess, None], strict=True):
            token, probability = self._choose(logits)
            if token != guessed:
                break
            self._add(token, probability)
        read = len(self._opening) + len(self.tokens)
        cache, self._attention = [each[:, :read] for each in step.cache], [step.attention[:, :read]]
        while token != end and len(self.tokens) < limit and not self._cut_loop():
            self._add(token, probability)
            logits, attention, cache = network.decode(self._sound, [token], cache)
            self._attention.append(attention)
            token, probability = self._choose(logits[0])

    def _add(self, token: int, probability: float) -> None:
        self.tokens.append(token)
        self.probabilities.append(probability)

    def _choose(self, logits: Floats) -> tuple[int, float]:
        table = self._network.tokens
        logits = logits[: table.end + 1]
        logits[self._banned] = -np.inf
        # A word that has been published cannot grow.
        if 0 < self._known == len(self.tokens) and not is_unspaced(
            table.text(self.tokens[-4:])[-1:]
        ):
            logits[:-1][table.continues_word] = -np.inf
        token = int(logits.argmax())
        return token, float(1 / np.exp(logits - logits[token]).sum())

    def _cut_loop(self) -> bool:
        """If the text ends in one, keep just its first round."""
        tokens = self.tokens
        for period in range(1, len(tokens) // LOOP_REPEATS + 1):
            length = max(LOOP_REPEATS * period, LOOP_TOKENS)
            if length <= len(tokens) and tokens[period - length :] == tokens[-length:-period]:
                del tokens[max(self._known, len(tokens) - length + period) :]
                return True
        return False


def _timed(
    network: WhisperNetwork,
    search: _GreedySearch,
    known_lengths: list[int],
    groups: list[tuple[int, ...]],
    origin: int,
) -> list[WhisperWord]:
    table, edges = network.tokens, [0, *accumulate([*known_lengths, *map(len, groups)])]
    if not groups:
        return []
    frames = origin + FRAME_SAMPLES * token_frames(search.attention(edges[-1]), edges[:-1]).astype(
        int
    )
    words = []
    for tokens, (first, end) in zip(groups, pairwise(edges[len(known_lengths) :]), strict=True):
        spoken = [n for n in range(first, end) if bare(table.text(search.tokens[n : n + 1]))]
        spoken = spoken or list(range(first, end))
        confidence = float(np.prod([search.probabilities[n] for n in spoken]))
        times = int(frames[spoken[0], 0]), int(frames[spoken[-1], 1])
        words.append(WhisperWord(tokens, table.text(tokens), *times, confidence))
    return [word for word in words if word.text]


def _softmax(logits: Floats) -> Floats:
    weights = np.exp(logits - logits.max())
    return weights / weights.sum()
