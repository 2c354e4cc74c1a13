"""The part of `fit_rejection.py` that says which regressions each kind of model has."""

from types import ModuleType
from typing import NamedTuple

from streamrec.models.neural import rejection_weights as neural
from streamrec.models.sphinx import rejection_weights as sphinx


class Regressions(NamedTuple):
    module: ModuleType
    """The module that holds the fitted weights."""
    signs: dict[str, dict[str, int]]
    """Each task's measures, with the sign that a weight must have to make sense."""
    false_alarm_costs: dict[str, tuple[float, float]]
    """The cost in misses of a candidate in other talk or noise, and of a near miss that is said
    with a pause around it. These costs set what a sensitivity of 0.5 means."""


def _with_whisper(signs: dict[str, dict[str, int]]) -> dict[str, dict[str, int]]:
    whisper = {"whisper_loss": -1, "whisper_doubt": -1}
    return signs | {f"verified {task}": signs[task] | whisper for task in ("command", "wake")}


_FIT = {"loss": -1, "gap": -1, "worst_gap": -1, "gain": 1, "lingering": -1, "hurry": -1}
_CONTEXT = {"brevity": -1, "prominence": 1, "rise": 1, "follows_talk": -1}
_POSTERIORS = {"nll": -1, "worst_nll": -1, "brevity": -1, "follows_talk": -1}

MODELS = {
    "en-us": Regressions(
        sphinx,
        _with_whisper(
            {
                "command": _FIT | _CONTEXT | {"worst": -1},
                "wake": _FIT | _CONTEXT | {"fall": 1},
                "lone word": _FIT | {"prominence": 1},
            }
        ),
        {
            "command": (1.5, 0.1),
            "command, short": (0.5, 1.3),
            "wake": (45.0, 0.4),
            "verified wake": (14.0, 0.4),
            "lone word": (2.5, 0.0),
        },
    ),
    "en-us-neural": Regressions(
        neural,
        _with_whisper({"command": _POSTERIORS | {"worst": -1}, "wake": _POSTERIORS | {"loss": -1}}),
        {"command": (3.0, 0.5), "command, short": (3.0, 1.0), "wake": (8.0, 0.4)},
    ),
}
