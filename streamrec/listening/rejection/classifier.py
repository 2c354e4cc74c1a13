"""Decides from a candidate's measures whether it was really said: a logistic regression."""

import math
from collections.abc import Mapping
from typing import Literal, NamedTuple

from streamrec.listening.rejection.speech_test import SPEECH_GAIN_NATS
from streamrec.models.model import Model

Measures = Mapping[str, float]
Weights = Mapping[str, tuple[float, float]]
"""Each measure's weight, and its usual value in a true saying. That of `bias` is 0, and it is
measured as 1, so its weight is the log odds of a usual saying."""
Task = Literal["command", "wake", "verified command", "verified wake", "lone word"]

SHORT_SYMBOLS = 6
"""A command of at most so many is mistaken for other things than a sentence is, such as a bark, so
it has weights of its own."""

FITTED_SYMBOLS, SYMBOL_CREDIT = 9, 0.8
"""No recorded wake phrase was longer than the one. Other talk seldom resembles a long phrase, so
each of two further symbols earns the other, in log odds."""
WAKE_HANDICAP = 0.8
"""A day of talk holds closer look-alikes than the minutes that were fitted on. More misses more
calls. With Whisper to ask, there is none."""
CALLED_CREDIT = 2.5
"""For a command after a wake phrase, where one is expected. More obeys more near misses."""

REASONS = {
    "loss": "other words fit the sound better",
    "worst": "a part of it sounded like something else",
    "gap": "its sounds were unclear",
    "worst_gap": "one of its sounds was missing",
    "gain": "it was hardly more like speech than like noise",
    "lingering": "it was too drawn out",
    "hurry": "it was too hurried",
    "brevity": "it is too short to be sure of",
    "prominence": "it did not stand out from the sound around it",
    "rise": "it was no louder than the talk before it",
    "fall": "the talk went on after it",
    "follows_talk": "it came just after other talk",
    "whisper_loss": "Whisper heard other words",
    "whisper_doubt": "Whisper found it unlikely",
}
"""Every measure, with what a bad value of it means."""
_MISFITS = ("loss", "worst", "gap", "worst_gap")
"""A language's `tolerance` divides these."""


class Verdict(NamedTuple):
    is_accepted: bool
    confidence: float
    reason: str
    """What counted most against it."""


class Classifier:
    """Shared by all streams. `credit` is in log odds, for what the caller knows beforehand."""

    def __init__(
        self, model: Model, task: Task, tolerance: float = 1.0, credit: float = 0.0
    ) -> None:
        self._own_credit = credit
        self._model, self._task, self._tolerance = model, task, tolerance
        self._sensitivity = model.config.sensitivity

    def task_of(self, measures: Measures) -> str:
        is_short = self._task.endswith("command") and measures["brevity"] >= SHORT_SYMBOLS**-0.5
        return f"{self._task}, short" if is_short else self._task

    def judge(self, text: str, measures: Measures) -> Verdict:
        """`text` is only for whoever records the candidates, to fit the weights on."""
        terms = self._terms(measures)
        confidence = _logistic(sum(terms.values()))
        reason = REASONS[min(terms.keys() - {"bias"}, key=lambda name: (terms[name], name))]
        is_accepted = self._sensitivity == 1 or confidence > 1 - self._sensitivity
        return Verdict(is_accepted, round(confidence, 3), reason)

    def confidence(self, measures: Measures) -> float:
        return _logistic(sum(self._terms(measures).values()))

    def _terms(self, measures: Measures) -> dict[str, float]:
        terms, weights = {}, _weights_of(self._model, self.task_of(measures))
        tolerance = self._tolerance
        if "gain" in weights:  # it is for an accent, and a click or a breath has none
            tolerance **= min(max(measures["gain"] / SPEECH_GAIN_NATS, 0), 1)
        for name, (weight, usual) in weights.items():
            value = 1.0 if name == "bias" else measures[name]
            if name in _MISFITS and value > usual:  # forgiven, but never beyond the usual
                origin = min(usual, 0)
                value = max(usual, origin + (value - origin) / tolerance)
            terms[name] = weight * (value - usual)
        terms["bias"] += 0 if self._model.rejection.limits else self._credit(measures)
        terms["bias"] += self._own_credit
        return terms

    def _credit(self, measures: Measures) -> float:
        """For what the recordings that were fitted on do not show."""
        if self._task.endswith("wake"):
            further = min(max(measures["brevity"] ** -2 - FITTED_SYMBOLS, 0), 2)
            return SYMBOL_CREDIT * further - WAKE_HANDICAP * (self._task == "wake")
        return CALLED_CREDIT * (self._task.endswith("command") and bool(self._model.config.wake))


def _weights_of(model: Model, task: str) -> Weights:
    if (limits := model.rejection.limits) is None:
        from streamrec.models.sphinx.rejection_weights import WEIGHTS

        return WEIGHTS[task]
    even = limits.wake_nllr if task.endswith("wake") else limits.command_nllr
    weights = {"bias": even, "worst": -1.0, "gap": -limits.gap_weight}
    weights |= {"follows_talk": -3 * limits.spread}
    return {name: (weight / limits.spread, 0.0) for name, weight in weights.items()}


def _logistic(log_odds: float) -> float:
    return 0.5 + 0.5 * math.tanh(log_odds / 2)
