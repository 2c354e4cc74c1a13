"""How the encoder's work on a stream is cut into blocks. Lengths are in frames of 20 ms.

    ... past ... | block | look-ahead |

A block attends to itself, to a few frames after it, and to the stored keys and values of the past.
The look-ahead has not seen its own future, so it is computed again with the next block.

A head is trained on exactly these lengths. Changing one needs a new version of the head's format.
"""

from streamrec.models.whisper.architecture import FRAME_SAMPLES

BLOCK_FRAMES = 16
"""A longer block costs less CPU, and its words wait longer."""
LOOK_AHEAD_FRAMES = 8
"""Without a look-ahead, about a third more phones are wrong."""
CACHE_FRAMES = 14 * BLOCK_FRAMES
"""The length of the key-value cache: a block, its look-ahead, and four seconds of the past."""
RESTART_BLOCKS = 6
"""Whisper's positions end at 30 s. The count then starts again this many blocks back."""
TAPPED_LAYERS = 3
"""The head reads the outputs of this many of the encoder's last layers."""

BLOCK_SAMPLES = BLOCK_FRAMES * FRAME_SAMPLES
