"""Takes are stored as 16-bit WAV files, which every program and browser plays."""

import io
import wave
from pathlib import Path

import numpy as np

from streamrec.audio.arrays import SAMPLE_RATE, Samples
from streamrec.files.storage import write_whole


def wav_bytes(samples: Samples) -> bytes:
    content = io.BytesIO()
    with wave.open(content, "wb") as file:
        file.setparams((1, 2, SAMPLE_RATE, len(samples), "NONE", ""))
        file.writeframes(np.rint(samples * 32768).clip(-32768, 32767).astype(np.int16).tobytes())
    return content.getvalue()


def write_wav(path: Path, samples: Samples) -> None:
    write_whole(path, wav_bytes(samples))
