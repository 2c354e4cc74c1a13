"""Sound from files, pipes and microphones, as 16 kHz mono floats."""

from typing import TYPE_CHECKING

from streamrec.files.lazy import lazy_names

if TYPE_CHECKING:
    from streamrec.audio.convert import Converter
    from streamrec.audio.files import read_audio, read_blocks
else:  # The capture process is in this package, and must not load NumPy.
    __getattr__ = lazy_names(
        __name__, {"Converter": "convert", "read_audio": "files", "read_blocks": "files"}
    )

__all__ = ["Converter", "read_audio", "read_blocks"]
