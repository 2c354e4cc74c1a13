"""How well speech must fit to be believed, on each kind of model's own scale.

`rejection/verification.py` defines the terms. Scores are in nats, and negative log-likelihood
ratios (NLLR) in nats per frame.
"""

import math
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class RejectionParams:
    command_nllr: float
    """Where a candidate is as likely other talk as a command. Higher accepts more of both."""
    wake_nllr: float
    """The same for a wake phrase, which is looked for everywhere, all day."""
    spread: float
    """The further NLLR that makes the odds e times worse. More widens `--sensitivity`'s range."""
    command_gap_weight: float = 0.5
    wake_gap_weight: float = 0.5
    """More of either refuses a word with one wrong sound, and a word in an accent."""
    background_penalty: float = 8.0
    """For each symbol of the background, which would otherwise fit anything too well."""
    background_beam: float = 40.0
    """Wider finds a better background, at more CPU."""
    keyword_penalty: float = 40.0
    keyword_beam: float = 80.0
    """The same two for the keyword search. A higher penalty proposes more wake phrases."""
    sentence_margin: float = 0.0
    """How much better a long sentence must fit than one word, whose NLLR varies far more."""
    symbol_credit: float = 0.0
    """The further NLLR that a wake phrase may have for being one symbol longer."""
    least_speech: float = -math.inf
    """A candidate whose likeness to speech is below this may be a bark or a clatter."""
    speech_evidence: Literal["frames", "confidence"] | None = None
    """What tells dictated words from noise. With None, all are taken for speech."""
