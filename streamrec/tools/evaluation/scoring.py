"""Computes the figures of a report from what was said and what was heard."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from statistics import fmean

import jiwer
import numpy as np

from streamrec.manifest import Row
from streamrec.tools.evaluation import report
from streamrec.tools.evaluation.report import Errors, Pair, RecordingScore, Report, WordScore

Words = Sequence[str]
Phones = Mapping[str, Sequence[str]]
"""The phones of each word whose pronunciation is known."""

_RESAMPLES = 2000
"""How many bootstrap samples an interval is estimated from."""
_Z = 1.959964
"""The normal quantile of a 95% interval."""


@dataclass
class Outcome:
    """What the recognizer made of one recording."""

    row: Row
    said: Words
    heard: Words
    readings: list[list[Words]] = field(default_factory=list)
    """For each utterance, its readings, best first."""
    delays: list[float] = field(default_factory=list)
    seconds: float = 0.0
    cpu_seconds: float = 0.0
    fold: str = ""


def score(
    outcomes: Sequence[Outcome],
    phones: Phones,
    *,
    manifest: str,
    model: str,
    skipped: Iterable[str] = (),
) -> Report:
    recordings = [
        RecordingScore(
            str(o.row.path), o.row.speaker, o.fold, o.seconds, align(o.said, o.heard), o.delays
        )
        for o in outcomes
    ]
    word_pairs = Counter(pair for each in recordings for pair in each.alignment)
    phone_pairs = _phone_pairs(recordings, phones)
    phones_said = sum(count for (said, _), count in phone_pairs.items() if said)
    phones_wrong = sum(count for (said, heard), count in phone_pairs.items() if said != heard)
    words = _word_scores(word_pairs)
    wordless = [each for each in outcomes if not each.said]
    return Report(
        manifest=manifest,
        model=model,
        word_error=count_errors(recordings),
        worst_word=words[0] if words and words[0].error else None,
        top_n=_top_n([each for each in outcomes if each.said]),
        other_sounds=report.OtherSounds(len(wordless), sum(bool(each.heard) for each in wordless)),
        delay=_delay([delay for each in outcomes for delay in each.delays]),
        audio_seconds=sum(each.seconds for each in outcomes),
        cpu_seconds=sum(each.cpu_seconds for each in outcomes),
        speakers=_errors_by(recordings, lambda each: each.speaker),
        folds=_errors_by(recordings, lambda each: each.fold),
        words=words,
        word_confusions=_confusions(word_pairs),
        phone_error=phones_wrong / phones_said if phones_said else None,
        phone_confusions=_confusions(phone_pairs),
        recordings=recordings,
        skipped=list(skipped),
    )


def align(said: Words, heard: Words) -> list[Pair]:
    """Pair the two sequences with the fewest substitutions, deletions and insertions."""
    if not said or not heard:
        return list(zip_longest(said, heard, fillvalue=""))
    (chunks,) = jiwer.process_words(" ".join(said), " ".join(heard)).alignments
    pairs: list[Pair] = []
    for chunk in chunks:
        spoken = said[chunk.ref_start_idx : chunk.ref_end_idx]
        found = heard[chunk.hyp_start_idx : chunk.hyp_end_idx]
        pairs += zip_longest(spoken, found, fillvalue="")
    return pairs


def count_errors(recordings: Sequence[RecordingScore]) -> Errors:
    errors = [each.errors for each in recordings]
    words = [sum(bool(said) for said, _ in each.alignment) for each in recordings]
    pairs = [pair for each in recordings for pair in each.alignment]
    deletions = sum(not heard for _, heard in pairs)
    insertions = sum(not said for said, _ in pairs)
    return Errors(
        recordings=len(recordings),
        words=sum(words),
        substitutions=sum(errors) - deletions - insertions,
        deletions=deletions,
        insertions=insertions,
        rate=sum(errors) / sum(words) if any(words) else None,
        interval=error_interval(errors, words) if any(words) else None,
    )


def error_interval(errors: Sequence[int], words: Sequence[int]) -> tuple[float, float]:
    """Return a 95% interval of the word error, from each recording's counts.

    Errors come in runs, so whole recordings are resampled (Bisani and Ney's bootstrap). That would
    claim certainty for one recording or for no errors, so the result is never narrower than
    Wilson's interval.
    """
    kinds, counts = np.unique(np.c_[errors, words], axis=0, return_counts=True)
    draws = np.random.default_rng(0).multinomial(len(words), counts / len(words), _RESAMPLES)
    drawn_errors, drawn_words = (draws @ kinds).T
    rates = drawn_errors[drawn_words > 0] / drawn_words[drawn_words > 0]
    low, high = np.quantile(rates, [0.025, 0.975])
    wilson_low, wilson_high = _wilson(sum(errors), sum(words))
    return float(min(low, wilson_low)), float(max(high, wilson_high))


def _wilson(hits: int, trials: int) -> tuple[float, float]:
    hits = min(hits, trials)
    centre = hits + _Z**2 / 2
    spread = _Z * (hits * (trials - hits) / trials + _Z**2 / 4) ** 0.5
    return max(centre - spread, 0) / (trials + _Z**2), (centre + spread) / (trials + _Z**2)


def _errors_by(
    recordings: list[RecordingScore], key: Callable[[RecordingScore], str]
) -> dict[str, Errors]:
    groups = defaultdict(list)
    for each in recordings:
        groups[key(each)].append(each)
    return {name: count_errors(group) for name, group in groups.items() if name}


def _word_scores(pairs: Counter[Pair]) -> list[WordScore]:
    scores: dict[str, WordScore] = {}
    for (said, heard), count in pairs.most_common():
        word = scores.setdefault(said, WordScore(said, 0, 0, None))
        word.said += count
        if said == heard:
            word.right = count
        elif word.heard_instead is None:
            word.heard_instead = heard
    scores.pop("", None)
    # Sort by the lower bound of the error, so that one miss of a rare word does not come first.
    return sorted(scores.values(), key=lambda w: (-_wilson(w.said - w.right, w.said)[0], w.word))


def _confusions(pairs: Counter[Pair]) -> list[report.Confusion]:
    return [report.Confusion(said, heard, count) for (said, heard), count in pairs.most_common()]


def _phone_pairs(recordings: list[RecordingScore], phones: Phones) -> Counter[Pair]:
    """Align each run of wrong words again by its phones, unless one of the words has none."""
    pairs: Counter[Pair] = Counter()
    for recording in recordings:
        run: list[Pair] = []
        for said, heard in [*recording.alignment, ("", "")]:
            if said != heard:
                run.append((said, heard))
                continue
            if run and all(word in phones for pair in run for word in pair if word):
                sides = zip(*run, strict=True)
                pairs.update(align(*([p for w in side if w for p in phones[w]] for side in sides)))
            run = []
            pairs.update((phone, phone) for phone in phones.get(said, ()))
    return pairs


def _top_n(outcomes: list[Outcome]) -> list[float]:
    if not outcomes:
        return []
    most = max((len(readings) for each in outcomes for readings in each.readings), default=1)
    return [fmean(_among_best(each, n) for each in outcomes) for n in range(1, most + 1)]


def _among_best(outcome: Outcome, n: int) -> bool:
    """Whether the text can be put together from one of the `n` best readings of each utterance."""
    said, reached = list(outcome.said), {0}
    for readings in outcome.readings:
        best = [list(words) for words in readings[:n]]
        reached = {at + len(w) for at in reached for w in best if said[at : at + len(w)] == w}
    return len(said) in reached or said == list(outcome.heard)


def _delay(delays: list[float]) -> report.Delay | None:
    if not delays:
        return None
    median, p95 = np.quantile(delays, [0.5, 0.95]).tolist()
    return report.Delay(float(np.mean(delays)), median, p95, max(delays))
