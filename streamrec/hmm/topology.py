"""Transition matrices to start from.

With S states a matrix is S + 1 square and holds probabilities: its last row has the ways in, and
its last column the ways out.
"""

import numpy as np

from streamrec.audio.arrays import Doubles

SKIP_ODDS = 0.1
"""Before training, each further state that a jump skips multiplies its odds by this."""


def left_right(states: int, skips: int = 0, stay: float = 0.6) -> Doubles:
    """Each state loops, or moves on over at most `skips` others. Paths enter at the first."""
    jump = np.arange(states + 1) - np.arange(states + 1)[:, None]
    onward = np.where((jump >= 1) & (jump <= skips + 1), SKIP_ODDS ** np.abs(jump), 0)[:-1]
    matrix = np.zeros((states + 1, states + 1))
    matrix[:-1] = (1 - stay) * onward / onward.sum(1, keepdims=True) + stay * (jump[:-1] == 0)
    matrix[-1, 0] = 1
    return matrix


def free(states: int, stay: float = 0.6) -> Doubles:
    """Any state may be the first, follow any other, and be the last."""
    matrix = np.full((states + 1, states + 1), (1 - stay) / states)
    np.fill_diagonal(matrix, stay)
    matrix[-1] = [*[1 / states] * states, 0]
    return matrix


def in_nats(probabilities: Doubles) -> Doubles:
    with np.errstate(divide="ignore"):
        return np.log(probabilities)
