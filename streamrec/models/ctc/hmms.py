"""Connectionist temporal classification, written as HMMs so that the one search can run it."""

from collections.abc import Mapping

import numpy as np

from streamrec.search.hmms import HmmSet

BLANK = "<blank>"
DELIMITER = "_"
"""The symbol that ends every word, in a network that has a word delimiter."""

CONTEXT_CLASSES = 128
"""The most context classes. In a larger alphabet, letters share a class, and a blank must then
stand between any two letters of one class. Such models nearly always put a blank there anyway. More
classes take memory for every letter."""

_SYMBOL_OF = {"": BLANK, " ": DELIMITER}
_NEVER = -np.inf
_OPEN, _DOUBLED, _BARE = range(3)
"""The topologies, in which the blanks after a symbol are optional, required or absent."""
_TRANSITIONS = (
    # to:  itself, blanks, out
    [[0, 0, 0], [_NEVER, 0, 0], [0, _NEVER, _NEVER]],
    [[0, 0, _NEVER], [_NEVER, 0, 0], [0, _NEVER, _NEVER]],
    [[0, _NEVER, 0], [_NEVER, _NEVER, _NEVER], [0, _NEVER, _NEVER]],
)


def ctc_hmms(columns: Mapping[str, int]) -> HmmSet:
    """`columns` gives the scorer's column for each letter or phone, and for the blank as "".
    If the network has a word delimiter, its column is given as " ".

    A letter or phone has two states: itself, then blanks. The blanks can be skipped unless the same
    symbol follows. The delimiter has no blank state, so the blanks between words fall to the filler
    `BLANK`, and a word's frames run from its first symbol to its delimiter.
    """
    tokens = [token for token in columns if token != DELIMITER]
    count = len(tokens)
    is_letter = np.array([token not in _SYMBOL_OF for token in tokens])
    own = np.arange(count)
    classes = np.where(is_letter, 1 + (is_letter.cumsum() - 1) % (CONTEXT_CLASSES - 1), 0)
    doubled = is_letter[:, None] & (classes[:, None] == np.arange(classes.max() + 1))
    hmm_before = (own[:, None] + count * doubled).astype(np.int32)  # [symbol, class to its right]
    units = [(columns[token], columns[""]) for token in tokens]
    return HmmSet(
        symbols=tuple(_SYMBOL_OF.get(token, token) for token in tokens),
        context_class=classes.astype(np.int32),
        silence=tokens.index(""),
        hmm_of=np.tile(hmm_before[None, :, None, :], (4, 1, 1, 1)),
        units=np.array(units * 2, np.int32),
        topology=np.r_[np.where(is_letter, _OPEN, _BARE), [_DOUBLED] * count].astype(np.int32),
        transitions=np.array(_TRANSITIONS, np.float32),
    )
