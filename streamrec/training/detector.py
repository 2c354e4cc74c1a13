"""Fits the word detector's HMM to one room: from labels, from automatic labels, or by EM.

All three are one procedure. A label only rules out a state for a hop, and if every hop has a label,
Baum-Welch comes down to counting.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from streamrec.audio import read_audio
from streamrec.audio.arrays import SAMPLE_RATE, Doubles, Samples
from streamrec.detect.detector import observe
from streamrec.detect.parameters import BUILT_IN, HOP_SAMPLES, SILENCE, SPEECH, DetectorParameters
from streamrec.errors import AudioError, TextError
from streamrec.hmm.graph import HmmGraph
from streamrec.manifest import Row
from streamrec.training.labels import PAUSES, find_labels, read_labels

UNKNOWN = -1
ITERATIONS = 20
PRIOR_HOPS = 200.0
"""How many hops the built-in tables count for. A state that the recordings lack keeps them."""
HOPS_PER_OBSERVATION = 2.0
"""Neighbouring hops are much alike, so their evidence is overcounted about this many times. The
log-probability of a change of state is multiplied by this to make up for it."""
MAX_WORD_SECONDS = 5
"""The longest recording that is labelled automatically as one word."""
_CHANGE_RANGE = 1e-5, 1e-2
"""The bounds on the probability of changing state in one hop."""
_KINDS = ("energy", "crossings", "voicing")
_MIN_HOPS = 10
_ROOM_MARGIN = 2.0
"""The multiple of the room's level that automatic labelling subtracts. More withstands more
clatter, but cuts off more of a weak consonant."""

States = NDArray[np.int8]


@dataclass(frozen=True)
class Observed:
    symbols: NDArray[np.uint8]
    """The observations, as [hop, kind of evidence]."""
    states: States
    """The label of each hop: `SILENCE`, `SPEECH` or `UNKNOWN`."""


def observe_row(row: Row, method: str | None) -> Observed:
    """Observe and label a recording. One with an empty text is all silence.

    If no method is given, the recording's labels are used if it has any.
    """
    samples = read_audio(row.path)
    symbols = observe(samples).astype(np.uint8)
    if len(symbols) < _MIN_HOPS or not samples.any():
        raise AudioError(f"{row.path}: is {'too short' if samples.any() else 'digital silence'}")
    labels = find_labels(row)
    states = np.full(len(symbols), UNKNOWN if row.text else SILENCE, np.int8)
    if row.text and method == "auto":
        if len(samples) > MAX_WORD_SECONDS * SAMPLE_RATE:
            raise AudioError(f"{row.path}: too long for --method auto, which takes single words")
        states = _states([automatic_span(samples)], len(symbols))
    elif row.text and method != "em" and labels:
        states = _labelled_states(labels, len(symbols))
    elif row.text and method == "labels":
        raise TextError(f"{row.path}: has no .TextGrid or .lab file beside it")
    return Observed(symbols, states)


def automatic_span(samples: Samples) -> tuple[float, float]:
    """Return the seconds at which one word starts and ends, by Aponte Navarro's rule.

    Σ|x| / (1 + ln n) over the first n samples peaks where the sum stops growing fast, which is the
    word's end. The same rule from the other end finds its start.
    """
    magnitudes = np.abs(samples - samples.mean(), dtype=np.float64)
    # The rule fails if noise makes the sum outgrow the logarithm, so the room's level is removed.
    hops = magnitudes[: len(samples) // HOP_SAMPLES * HOP_SAMPLES].reshape(-1, HOP_SAMPLES)
    levels = hops.mean(axis=1)
    quiet = levels[levels <= np.sqrt(levels.min() * levels.max()) + 1e-9]
    magnitudes -= min(_ROOM_MARGIN * quiet.mean(), levels.mean())
    penalty = 1 + np.log(np.arange(1, len(samples) + 1))
    end, from_end = (int((x.cumsum() / penalty).argmax()) for x in (magnitudes, magnitudes[::-1]))
    return (len(samples) - 1 - from_end) / SAMPLE_RATE, (end + 1) / SAMPLE_RATE


def fit(recordings: Sequence[Observed]) -> tuple[DetectorParameters, Doubles]:
    """Return the fitted detector, and how many hops it takes for silence and for speech."""
    prior_tables = [getattr(BUILT_IN, kind) for kind in _KINDS]
    prior_change = BUILT_IN.transitions[[SILENCE, SPEECH], [SPEECH, SILENCE]]
    tables, change = prior_tables, prior_change
    labelled = all((each.states != UNKNOWN).all() for each in recordings)
    for _ in range(1 if labelled else ITERATIONS):
        counts = [PRIOR_HOPS * table for table in prior_tables]
        changes, hops = PRIOR_HOPS * prior_change ** (1 / HOPS_PER_OBSERVATION), np.zeros(2)
        for each in recordings:
            occupancy, taken = _expect(each, tables, change)
            for count, symbols in zip(counts, each.symbols.T, strict=True):
                count += [np.bincount(symbols, share, count.shape[1]) for share in occupancy.T]
            changes, hops = changes + taken, hops + occupancy.sum(axis=0)
        tables = [count / count.sum(axis=1, keepdims=True) for count in counts]
        change = ((changes / (hops + PRIOR_HOPS)) ** HOPS_PER_OBSERVATION).clip(*_CHANGE_RANGE)
    transitions = np.array([[1 - change[0], change[0]], [change[1], 1 - change[1]]])
    return DetectorParameters(transitions, **dict(zip(_KINDS, tables, strict=True))), hops


def _expect(recording: Observed, tables: list[Doubles], change: Doubles) -> tuple[Doubles, Doubles]:
    """Return each state's occupancy in each hop, and the expected changes out of each state."""
    scores = sum(np.log(table.T)[x] for table, x in zip(tables, recording.symbols.T, strict=True))
    known = recording.states[:, None]
    scores = np.where((known == UNKNOWN) | (known == [SILENCE, SPEECH]), scores, -1e4)
    weights = np.log([*change, *(1 - change), 0.5, 0.5, 1, 1])
    network = HmmGraph([0, 1], [0, 1, 0, 1, 2, 2, 0, 1], [1, 0, 0, 1, 0, 1, 2, 2], weights)
    expected = network.expect(scores, [len(scores)])
    return expected.occupancy, expected.taken[:2]


def _labelled_states(path: Path, hops: int) -> States:
    spans = [(x.start, x.end) for x in read_labels(path) if x.text.lower() not in PAUSES]
    if any(start * SAMPLE_RATE > (hops + _MIN_HOPS) * HOP_SAMPLES for start, _ in spans):
        raise TextError(f"{path}: its times run past the end of the recording")
    return _states(spans, hops)


def _states(speech: Iterable[tuple[float, float]], hops: int) -> States:
    states = np.full(hops, SILENCE, np.int8)
    for span in speech:
        start, end = (round(seconds * SAMPLE_RATE / HOP_SAMPLES) for seconds in span)
        states[start:end] = SPEECH
    return states
