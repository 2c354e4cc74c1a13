"""What a model brings to rejection, which decides whether a command or a phrase was really said.

Scores are in nats, on each model's own scale. `listening/rejection/candidate.py` defines the
measures that every model has, and `Model.measure` may add others.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from streamrec.search.params import SearchParams

Weights = Mapping[str, tuple[float, float]]
"""A logistic regression: for each measure, its weight and its usual value in a true saying.

The measure `bias` is always 1 and its usual value is 0, so its weight is the log odds of a usual
saying."""

REQUEST_PRIOR = 1.0
"""The log odds added in a request, whose sound is meant as a command. More obeys more near
misses."""


@dataclass(frozen=True)
class RejectionParams:
    weights: Mapping[str, Weights]
    """The regressions by name. Every model has `command` and `wake`, and may have these too:

    - `verified command` and `verified wake` also weigh the measures of a `Verifier`. A model that
      lacks one of them never asks for that second opinion.
    - `command, short` and `verified command, short` take over for a command of a few symbols.
    - `lone word` tells one word from a noise. With it, dictation hears a short sound again.
    """
    priors: Mapping[str, float] = field(default_factory=lambda: {"request": REQUEST_PRIOR})
    """The log odds that are added in each task, for what the fitted recordings do not show.

    The tasks are `command`, `called command` (which follows a wake phrase), `request`, `wake` and
    `lone word`, and the same with `verified ` in front. A task that is not listed has 0."""
    reasons: Mapping[str, str] = field(default_factory=dict)
    """For each measure of `Model.measure`, what a bad value means, in words for the user."""
    background_penalty: float = 8.0
    """The cost of each symbol in the background loop, which would otherwise fit too well."""
    background_beam: float = 40.0
    """The beam of the background loop. A wider one finds a better background, at more CPU."""
    keyword_penalty: float = 40.0
    """The cost of each symbol outside a wake phrase. A higher one proposes more phrases."""
    keyword_beam: float = 80.0
    """The beam of the keyword search. It must be wider than `keyword_penalty`."""
    opening_loss: float = 3.0
    """Speech that loses less than this per frame as the start of a sentence waits for the rest.
    More follows a halting speaker in noise, and decodes more of other talk twice."""
    has_garbage: bool = False
    """Whether the background may stand in for silence around the near voice."""
    verifier_weight: float = 1.0
    """How many of this model's nats one nat of a `Verifier` is worth, in choosing a sentence."""
    lone_word_search: SearchParams | None = None
    """The search for a word that is said alone. The default is that of dictation."""
    speech_evidence: Literal["frames", "confidence"] | None = None
    """What tells dictated words from noise: the frames of a scorer that can `look_back`, or the
    word's confidence. With None, every word is taken for speech."""
    noise_confidence: float = 0.25
    """The confidence of a typical word that is heard in noise, where confidence is the evidence.
    A higher one drops more noise, and more lone words."""


def threshold_weights(
    command_nllr: float, wake_nllr: float, spread: float, gap_weight: float = 0.5
) -> dict[str, Weights]:
    """The regressions of a model on which none were fitted: a soft threshold on one number.

    That number is a negative log-likelihood ratio (NLLR) in nats per frame: the loss of the worst
    run of words, plus `gap_weight` times the gap. A command at `command_nllr`, or a wake phrase at
    `wake_nllr`, is as likely true as false. Each further `spread` makes the odds e times worse.
    """
    slopes = {"worst": -1.0, "gap": -gap_weight, "follows_talk": -3 * spread}
    return {
        task: {name: (weight / spread, 0.0) for name, weight in {"bias": even, **slopes}.items()}
        for task, even in (("command", command_nllr), ("wake", wake_nllr))
    }
