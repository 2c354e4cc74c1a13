"""Decides from a candidate's measures whether it was really said, by logistic regression."""

import math
from collections.abc import Mapping
from typing import Literal, NamedTuple

from streamrec.listening.rejection.speech_test import SPEECH_GAIN_NATS
from streamrec.models.model import Model

Measures = Mapping[str, float]
Task = Literal["command", "called command", "request", "wake", "lone word"]
"""A called command follows a wake phrase. A request is sound that a client has sent as one
command. The three kinds of command share their weights, and differ in their prior."""

SHORT_SYMBOLS = 6
"""A command of at most so many symbols is mistaken for other things than a sentence is, such as a
bark, so a model may have separate weights for it."""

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
"""Every measure that is not a model's own, with what a bad value of it means."""
_MISFITS = ("loss", "worst", "gap", "worst_gap")
"""The measures that an accent raises. A language's `tolerance` divides them."""


class Verdict(NamedTuple):
    is_accepted: bool
    confidence: float
    reason: str
    """What counted most against the candidate."""


class Classifier:
    """Applies a model's weights and prior for one task. Any number of streams may share it."""

    def __init__(
        self, model: Model, task: Task, tolerance: float = 1.0, is_verified: bool = False
    ) -> None:
        prefix, rejection = "verified " if is_verified else "", model.rejection
        self._name = prefix + ("command" if task in ("called command", "request") else task)
        self._weights, self._prior = rejection.weights, rejection.priors.get(prefix + task, 0.0)
        self._reasons = {**REASONS, **rejection.reasons}
        self._tolerance, self._sensitivity = tolerance, model.config.sensitivity

    @property
    def has_weights(self) -> bool:
        """Whether the model can judge this task at all."""
        return self._name in self._weights

    def regression_for(self, measures: Measures) -> str:
        """The name of the model's weights that apply to this candidate."""
        short, is_short = f"{self._name}, short", measures["brevity"] >= SHORT_SYMBOLS**-0.5
        return short if is_short and short in self._weights else self._name

    def judge(self, text: str, measures: Measures) -> Verdict:
        """`text` has no effect. It is there for the tool that records candidates to fit on."""
        terms = self._terms(measures)
        confidence = _logistic(sum(terms.values()))
        worst = min(terms.keys() - {"bias"}, key=lambda name: (terms[name], name))
        is_accepted = self._sensitivity == 1 or confidence > 1 - self._sensitivity
        return Verdict(is_accepted, round(confidence, 3), self._reasons[worst])

    def confidence(self, measures: Measures) -> float:
        return _logistic(sum(self._terms(measures).values()))

    def _terms(self, measures: Measures) -> dict[str, float]:
        """The log odds that each measure contributes."""
        terms, weights = {}, self._weights[self.regression_for(measures)]
        tolerance = self._tolerance
        if "gain" in weights:  # The tolerance is for an accent, which a click or a breath lacks.
            tolerance **= min(max(measures["gain"] / SPEECH_GAIN_NATS, 0), 1)
        for name, (weight, usual) in weights.items():
            value = 1.0 if name == "bias" else measures[name]
            if name in _MISFITS and value > usual:  # A misfit is forgiven only down to the usual.
                origin = min(usual, 0)
                value = max(usual, origin + (value - origin) / tolerance)
            terms[name] = weight * (value - usual)
        terms["bias"] += self._prior
        return terms


def _logistic(log_odds: float) -> float:
    return 0.5 + 0.5 * math.tanh(log_odds / 2)
