"""How well speech must fit to be believed, on each kind of model's own scale.

`listening/rejection/verification.py` defines the terms. Scores are in nats, and negative
log-likelihood ratios (NLLR) in nats per frame.
"""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class NllrLimits:
    """For a kind of model that has no fitted classifier. The NLLR is the loss of the worst run of
    words, and a share of their gap."""

    command_nllr: float
    """Where a candidate is as likely other talk as a command. Higher accepts more of both."""
    wake_nllr: float
    """The same for a wake phrase, which is looked for everywhere, all day."""
    spread: float
    """The further NLLR that makes the odds e times worse. More widens `--sensitivity`'s range."""
    gap_weight: float = 0.5
    """More refuses a word with one wrong sound, and a word in an accent."""


@dataclass(frozen=True)
class RejectionParams:
    limits: NllrLimits | None
    """None for Sphinx models, whose classifier is fitted."""
    background_penalty: float = 8.0
    """For each symbol of the background, which would otherwise fit anything too well."""
    background_beam: float = 40.0
    """Wider finds a better background, at more CPU."""
    keyword_penalty: float = 40.0
    keyword_beam: float = 80.0
    """The same two for the keyword search. A higher penalty proposes more wake phrases."""
    opening_loss: float = 3.0
    """Speech that fits the start of a sentence this well waits for its rest. More follows a halting
    speaker in noise, and decodes more of other talk twice."""
    has_garbage: bool = False
    """Whether the background may stand in for silence around the near voice."""
    speech_evidence: Literal["frames", "confidence"] | None = None
    """What tells dictated words from noise. With None, all are taken for speech."""
