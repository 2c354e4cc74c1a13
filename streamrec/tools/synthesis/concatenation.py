"""Kalińczuk's concatenative synthesizer: new sentences cut from an aligned recording.

Every phone of a phrase has two halves, and each half has a few takes to choose from. Dynamic
programming picks the takes whose contexts suit best and whose joins are least audible. Takes that
follow each other in the recording join at no cost. Joins of kind `end` fall between phones, where a
wrong boundary is heard at once. Those of kind `middle` fall within phones, at the two frames that
are most alike, and sound smoother.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamrec.audio.arrays import SAMPLE_RATE, Doubles, Floats, Ints, Samples
from streamrec.errors import AudioError, ModelError
from streamrec.features.analysis import Analyser
from streamrec.features.settings import FRAME_SAMPLES, SHIFT_SAMPLES, FeatureSettings
from streamrec.language.dictionary import Pronunciation
from streamrec.tools.alignment.lexicon import ScriptLexicon
from streamrec.tools.alignment.recording import Recording
from streamrec.tools.alignment.script import Break
from streamrec.tools.synthesis.inventory import PAUSE, UnitInventory

Join = Literal["middle", "end"]

CANDIDATES = 16
"""How many takes are considered for each half of a phone."""
JOIN_COST = 0.5
"""The cost of any join. All costs are in units of a typical mismatch of two spectra at a join."""
WRONG_NEIGHBOUR_COST = 1.2
"""The cost of a take that was said beside another phone."""
OTHER_WORD_COST = 0.3
"""The cost of a take that comes from another word."""
DOUBT_COST = 0.6
"""The weight of a take's `doubt`."""
END_JOIN_COST = 2.0
"""The cost of a join between phones in `middle` mode, so only a missing pair of phones gets one."""
TYPICAL_DISTANCE = 60.0
"""The distance between two spectra that counts as a typical mismatch."""
LEVEL_WEIGHT = 12.0
"""The weight of the level in that distance."""

MARGIN_SAMPLES = 2 * SHIFT_SAMPLES + FRAME_SAMPLES // 2
FADE_SAMPLES = 48
"""The length of the cross-fade on each side of a join."""
SLIDE_SAMPLES = 80
"""A join may move this far, to where the waves agree. It is half a period of a low voice."""
PAUSE_SECONDS = {Break.PHRASE: 0.25, Break.SENTENCE: 0.5}
_MIDDLES = np.array([0.35, 0.5, 0.65])
"""The places at which a phone may be cut, as shares of its length."""


@dataclass(frozen=True)
class _Slot:
    """A phone to be said, with its takes and each one's cost as the first and the second half."""

    takes: Ints
    costs: Doubles


@dataclass(frozen=True)
class _Sound:
    """A take with a margin of `MARGIN_SAMPLES` on each side."""

    samples: Samples
    points: Ints
    """The samples at which the take can be cut: its start, some middles and its end."""
    spectra: Floats
    """The spectrum at each of those points, as [point, coefficient]."""


def synthesise(
    inventory: UnitInventory, recording: Recording, lexicon: ScriptLexicon, join: Join
) -> Samples:
    """Say the lexicon's script."""
    phrases = [(_slots(inventory, lexicon, words), pause) for words, pause in _phrases(lexicon)]
    takes = sorted({take for slots, _ in phrases for slot in slots for take in slot.takes.tolist()})
    sounds = _load(inventory, recording, takes)
    quiet = _room_tone(inventory, recording)
    parts, endless = [quiet], np.r_[quiet, quiet[::-1]]
    for slots, pause in phrases:
        parts.append(_splice(_choose(inventory, slots, sounds, join), sounds))
        parts.append(np.resize(endless, round(PAUSE_SECONDS[pause] * SAMPLE_RATE)))
    return np.concatenate(parts)


def _phrases(lexicon: ScriptLexicon) -> Iterator[tuple[list[str], Break]]:
    breaks = lexicon.script.breaks
    for first, end in pairwise([0, *(np.flatnonzero(breaks) + 1).tolist()]):
        yield [lexicon.key(position) for position in range(first, end)], breaks[end - 1]


def _slots(inventory: UnitInventory, lexicon: ScriptLexicon, words: list[str]) -> list[_Slot]:
    symbols, own_takes = [], []
    for word in words:
        phones = _phones(inventory, lexicon, word)
        firsts = [first for first, said in inventory.words.get(word, ()) if said == phones]
        symbols += [inventory.symbols[phone] for phone in phones]
        own_takes += [np.array(firsts, int) + index for index in range(len(phones))]
    padded, slots = np.array([PAUSE, *symbols, PAUSE]), list[_Slot]()
    for index, symbol in enumerate(symbols):
        takes = np.flatnonzero(inventory.symbol == symbol).astype(np.int32)
        neighbours = np.array([inventory.before[takes], inventory.after[takes]]).T
        wrong = padded[index : index + 3 : 2] != neighbours
        costs = WRONG_NEIGHBOUR_COST * (0.75 * wrong + 0.25 * wrong[:, ::-1])
        costs += (DOUBT_COST * inventory.doubt[takes, None]) / 2
        costs += OTHER_WORD_COST / 2 * ~np.isin(takes, own_takes[index])[:, None]
        # A take that continues an earlier candidate must be a candidate, or long units never form.
        goes_on = np.isin(takes - 1, slots[-1].takes if slots else []) & ~wrong[:, 0]
        rank = (costs - goes_on[:, None] * JOIN_COST).argsort(axis=0, kind="stable")
        best = np.unique(rank[:CANDIDATES])
        slots.append(_Slot(takes[best], costs[best]))
    return slots


def _phones(inventory: UnitInventory, lexicon: ScriptLexicon, word: str) -> Pronunciation:
    """Return the reader's commonest pronunciation of a word, or else the lexicon's."""
    if word in inventory.words:
        return Counter(phones for _, phones in inventory.words[word]).most_common(1)[0][0]
    ways = lexicon.said(word)
    for phones in ways:
        if all(phone in inventory.symbols for phone in phones):
            return phones
    missing = " ".join(phone for way in ways[:1] for phone in way if phone not in inventory.symbols)
    raise ModelError(
        f'cannot say "{word}": the recording has no {missing or "such word"}; use a longer one, '
        "and the --language or --model that it was aligned with"
    )


def _load(inventory: UnitInventory, recording: Recording, takes: list[int]) -> dict[int, _Sound]:
    takes = sorted(takes, key=lambda take: inventory.spans[take, 0])
    spans = inventory.spans[takes] + (-MARGIN_SAMPLES, MARGIN_SAMPLES)
    analyser, sounds = Analyser(FeatureSettings()), {}
    excerpts = recording.excerpts(spans.clip(0).tolist())
    for take, (start, end), samples in zip(takes, spans.tolist(), excerpts, strict=True):
        missing = end - max(start, 0) - len(samples)
        if missing > 2 * MARGIN_SAMPLES:
            raise AudioError(
                f"{recording.name}: ends before its alignment does; is it another one?"
            )
        samples = np.pad(samples, (max(0, -start), missing))
        length = end - start - 2 * MARGIN_SAMPLES
        points = MARGIN_SAMPLES + (np.r_[0, _MIDDLES, 1] * length).astype(np.int32)
        spectra = analyser.whole(samples)[(points - FRAME_SAMPLES // 2) // SHIFT_SAMPLES]
        spectra[:, 0] *= LEVEL_WEIGHT
        sounds[take] = _Sound(samples, points, spectra / TYPICAL_DISTANCE)
    return sounds


def _choose(
    inventory: UnitInventory, slots: list[_Slot], sounds: dict[int, _Sound], join: Join
) -> list[tuple[int, int]]:
    """Choose the takes for the two halves of each phone."""
    totals, steps, ends = np.zeros(1), list[np.ndarray](), None

    def advance(joins: Doubles, costs: Doubles) -> Doubles:
        steps.append((totals[:, None] + joins).argmin(axis=0))
        return (totals[:, None] + joins).min(axis=0) + costs

    for earlier, slot in zip([None, *slots], slots, strict=False):
        spectra = np.array([sounds[take].spectra for take in slot.takes])
        between = np.zeros((1, len(slot.takes)))
        if earlier is not None and ends is not None:
            between = _distances(ends, spectra[:, :1]).min(axis=(2, 3)) + JOIN_COST
            between += END_JOIN_COST * (join == "middle")
            after_pause = inventory.before[slot.takes] == PAUSE
            between *= (earlier.takes[:, None] + 1 != slot.takes) | after_pause
        totals = advance(between, slot.costs[:, 0])
        within = _distances(spectra[:, 1:-1], spectra[:, 1:-1]).min(axis=(2, 3))
        within += JOIN_COST if join == "middle" else np.inf
        np.fill_diagonal(within, 0)
        totals, ends = advance(within, slot.costs[:, 1]), spectra[:, -1:]
    picks = [int(totals.argmin())]
    for step in steps[:0:-1]:
        picks.append(int(step[picks[-1]]))
    halves = np.reshape(picks[::-1], (-1, 2))
    return [(int(s.takes[a]), int(s.takes[b])) for s, (a, b) in zip(slots, halves, strict=True)]


def _distances(left: Floats, right: Floats) -> Doubles:
    """Return spectral distances, as [left take, right take, left point, right point]."""
    return np.linalg.norm(left[:, None, :, None] - right[None, :, None, :], axis=4)


def _splice(halves: list[tuple[int, int]], sounds: dict[int, _Sound]) -> Samples:
    pieces: list[tuple[Samples, int, int]] = []
    for first, second in halves:
        a, b = sounds[first], sounds[second]
        if first == second:
            pieces.append((a.samples, a.points[0], a.points[-1]))
            continue
        distances = _distances(a.spectra[None, 1:-1], b.spectra[None, 1:-1])[0, 0]
        leave, enter = np.add(np.unravel_index(distances.argmin(), distances.shape), 1)
        pieces.append((a.samples, a.points[0], a.points[leave]))
        pieces.append((b.samples, b.points[enter], b.points[-1]))
    fade = np.linspace(0, 1, 2 * FADE_SAMPLES, dtype=np.float32)
    parts, tail = list[Samples](), np.zeros_like(fade)
    for samples, start, end in pieces:
        start = _in_phase(samples, start, tail) if parts else start
        end = max(end, start + 2 * FADE_SAMPLES)
        piece = samples[start - FADE_SAMPLES : end + FADE_SAMPLES]
        parts += [tail * fade[::-1] + piece[: len(fade)] * fade, piece[len(fade) : -len(fade)]]
        tail = piece[-len(fade) :]
    return np.concatenate([*parts, tail * fade[::-1]])


def _in_phase(samples: Samples, start: int, tail: Samples) -> int:
    """Return the point near `start` around which `samples` differ least from `tail`."""
    reach = SLIDE_SAMPLES + FADE_SAMPLES
    shifted = sliding_window_view(samples[start - reach : start + reach], len(tail))
    tie_break = 1e-12 * abs(np.arange(len(shifted)) - SLIDE_SAMPLES)
    errors = ((shifted - tail) ** 2).sum(axis=1) + tie_break
    return start - SLIDE_SAMPLES + int(errors.argmin())


def _room_tone(inventory: UnitInventory, recording: Recording) -> Samples:
    """Return the quietest fifth of a second in the first pauses. Digital silence sounds dead."""
    length = SAMPLE_RATE // 5
    gaps = np.column_stack((inventory.spans[:-1, 1], inventory.spans[1:, 0]))
    starts = np.sort(gaps[gaps[:, 1] - gaps[:, 0] > 1.5 * length][:10].sum(axis=1) - length) // 2
    heard = recording.excerpts([(start, start + length) for start in starts.tolist()])
    whole = (samples for samples in heard if len(samples) == length)
    return min(whole, key=np.var, default=np.zeros(length, np.float32))
