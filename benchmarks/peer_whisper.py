"""faster-whisper at its cheapest, with our `word` events: 8 bits, one thread, greedy, with its VAD.

python benchmarks/peer_whisper.py MODEL RECORDING…

It hears each recording whole, so no word is final before the end. It is not asked for word times,
which would cost it more: every word has the end of its segment.
"""

import json
import sys

from faster_whisper import WhisperModel

from streamrec.audio import read_audio
from streamrec.audio.arrays import SAMPLE_RATE


def main() -> None:
    name, *sources = sys.argv[1:]
    model = WhisperModel(name, device="cpu", compute_type="int8", cpu_threads=1)
    for source in sources:
        samples = read_audio(source)
        for segment in model.transcribe(samples, "en", beam_size=1, vad_filter=True)[0]:
            times = {"end": segment.end, "at": len(samples) / SAMPLE_RATE}
            for text in segment.text.split():
                print(json.dumps({"type": "word", "source": source, "text": text} | times))


if __name__ == "__main__":
    main()
