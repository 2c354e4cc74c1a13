"""How well speech must fit a command to be taken for it, on each kind of model's own scale.

`listening/contest.py` defines the terms. Scores are in nats, and misfits in nats per frame.
"""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class RejectionParams:
    command_nllr: float
    """Where a candidate is as likely other talk as a command."""
    wake_nllr: float
    """The same for a wake phrase, which is looked for everywhere, all day."""
    spread: float
    """The further misfit that makes the odds e times worse."""
    command_gap_weight: float
    wake_gap_weight: float
    background_penalty: float
    """For each symbol of the background, which would otherwise fit anything too well."""
    background_beam: float
    keyword_penalty: float
    """The same for the cheap first pass. Higher finds more candidates for a wake phrase."""
    keyword_beam: float
    sentence_margin: float = 0.0
    """How much better a long sentence must fit than one word, whose misfit varies far more."""
    symbol_credit: float = 0.0
    """The further misfit that a wake phrase may have for being one symbol longer."""
    least_speech: float = -math.inf
    """A candidate whose likeness to speech is below this may be a bark or a clatter."""


GAUSSIAN = RejectionParams(
    command_nllr=1.6,
    wake_nllr=4.2,
    spread=0.5,
    command_gap_weight=0.1,
    wake_gap_weight=0.75,
    background_penalty=26.0,
    background_beam=70.0,
    keyword_penalty=40.0,
    keyword_beam=80.0,
    sentence_margin=1.0,
    symbol_credit=0.4,
    least_speech=-0.8,
)

TRAINED = RejectionParams(
    command_nllr=2.7,
    wake_nllr=2.4,
    spread=0.35,
    command_gap_weight=0.5,
    wake_gap_weight=0.5,
    background_penalty=8.0,
    background_beam=40.0,
    keyword_penalty=40.0,
    keyword_beam=80.0,
)
"""A user's own model fits closer than the built-in one, and its symbols may be whole words."""

CTC = RejectionParams(
    command_nllr=0.8,
    wake_nllr=0.6,
    spread=0.1,
    command_gap_weight=0.0,
    wake_gap_weight=0.0,
    background_penalty=0.5,
    background_beam=10.0,
    keyword_penalty=3.0,
    keyword_beam=20.0,
)
