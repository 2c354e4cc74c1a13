"""How a neural head tells commands and wake phrases from other sound.

Its scores are log-posteriors, so they say by themselves how well each symbol was heard.
"""

from collections.abc import Sequence

import numpy as np

from streamrec.models.neural.rejection_weights import WEIGHTS
from streamrec.models.rejection import RejectionParams
from streamrec.search.alignment import StateAlignment

MAX_SYMBOL_NATS = 12.0
"""A symbol that is as unlikely as this was simply not there, and a lower score says no more."""

REJECTION = RejectionParams(
    WEIGHTS,
    reasons={"nll": "its sounds were unclear", "worst_nll": "one of its sounds was missing"},
    opening_loss=0.8,
    background_penalty=0.5,
    background_beam=10.0,
    keyword_penalty=4.0,
    keyword_beam=24.0,
)


def posterior_measures(words: Sequence[StateAlignment | None]) -> dict[str, float]:
    """The negative log-likelihood (NLL) of the average symbol, and that of the worst one."""
    by_word = (np.bincount(w.symbols, -w.emissions) if w else [MAX_SYMBOL_NATS] for w in words)
    nats = np.concatenate(list(by_word)).clip(max=MAX_SYMBOL_NATS)
    return {"nll": float(nats.mean()), "worst_nll": float(nats.max())}
