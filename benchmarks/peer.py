"""PocketSphinx's first pass, the one that can run while audio arrives, with our `word` events.

python benchmarks/peer.py RECORDING…

It is cut at pauses by its own endpointer and sees each piece whole, so it has the true cepstral
mean, and its words are final only when a piece ends.
"""

import json
import sys
from collections.abc import Iterator

import numpy as np
import pocketsphinx

from streamrec.audio import read_audio
from streamrec.audio.arrays import SAMPLE_RATE


def pieces(pcm: bytes) -> Iterator[tuple[float, float, bytes]]:
    """Each segment of speech: its start, the time when it was known to be over, and its sound."""
    endpointer, speech = pocketsphinx.Endpointer(), b""
    step, padded = endpointer.frame_bytes, pcm + bytes(2 * SAMPLE_RATE)
    for end in range(step, len(padded) + 1, step):
        speech += endpointer.process(padded[end - step : end]) or b""
        if speech and not endpointer.in_speech:
            yield endpointer.speech_start, min(end, len(pcm)) / 2 / SAMPLE_RATE, speech
            speech = b""


def main() -> None:
    decoder = pocketsphinx.Decoder(fwdflat=False, bestpath=False, loglevel="FATAL")
    for source in sys.argv[1:]:
        pcm = np.clip(read_audio(source) * 32768, -32768, 32767).astype("<i2").tobytes()
        for start, at, speech in pieces(pcm):
            decoder.start_utt()
            decoder.process_raw(speech, full_utt=True)
            decoder.end_utt()
            for segment in decoder.seg() or ():
                if segment.word[0].isalpha():
                    text, end = segment.word.partition("(")[0], (segment.end_frame + 1) / 100
                    event = {"type": "word", "source": source, "text": text}
                    print(json.dumps(event | {"end": start + end, "at": at}))


if __name__ == "__main__":
    main()
