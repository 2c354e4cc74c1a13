"""How Sphinx models tell commands, wake phrases and lone words from other sound."""

from streamrec.models.rejection import REQUEST_PRIOR, RejectionParams
from streamrec.models.sphinx.rejection_weights import WEIGHTS
from streamrec.search.params import SearchParams

LONG_PHRASE_SYMBOLS = 9
"""The longest wake phrase that the weights were fitted on."""
MAX_EXTRA_SYMBOLS = 2
"""So many phones beyond that count in a phrase's favour."""
EXTRA_SYMBOL_LOG_ODDS = 0.8
"""The weight of each such phone, because other talk seldom resembles a long phrase."""

WAKE_PRIOR = -0.8
"""A day of talk holds closer look-alikes than the minutes that the weights were fitted on. A lower
prior misses more calls. A phrase that has also been verified needs none."""
CALLED_PRIOR = 2.5
"""A command is expected after a wake phrase. A higher prior obeys more near misses."""

REJECTION = RejectionParams(
    weights={
        task: {**fitted, "long_phrase": (EXTRA_SYMBOL_LOG_ODDS, 0.0)} if "wake" in task else fitted
        for task, fitted in WEIGHTS.items()
    },
    priors={
        "wake": WAKE_PRIOR,
        "called command": CALLED_PRIOR,
        "verified called command": CALLED_PRIOR,
        "request": REQUEST_PRIOR,
    },
    reasons={"long_phrase": "it is too short to be sure of"},
    background_penalty=26.0,
    background_beam=70.0,
    keyword_penalty=48.0,
    keyword_beam=100.0,
    opening_loss=1.5,
    has_garbage=True,
    verifier_weight=30.0,
    # One word gives the sound little say, so its prior weighs more than in a sentence.
    lone_word_search=SearchParams(beam=200, max_tokens=3000, lm_weight=11.0),
    speech_evidence="frames",
)


def long_phrase(symbols: int) -> float:
    """The measure of that name, for a path of so many phones."""
    return min(max(symbols - LONG_PHRASE_SYMBOLS, 0), MAX_EXTRA_SYMBOLS)
