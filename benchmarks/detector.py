"""The word detector in a noisy room, built in and as each method of `train detector` fits it.

    python benchmarks/detector.py MANIFEST NOISE [SNR_DB]

The manifest holds single words, cut tightly. 40 of them are laid into the first half of the noise
to train on, and 40 others into its second half to test on.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from streamrec.audio import read_audio
from streamrec.audio.arrays import SAMPLE_RATE, Samples
from streamrec.audio.wav import write_wav
from streamrec.detect.detector import WordDetector
from streamrec.detect.parameters import BUILT_IN, HOP_SAMPLES, DetectorParameters
from streamrec.manifest import Row, read_manifest
from streamrec.training.detector import fit, observe_row

WORDS = 40
SLOT = 2 * SAMPLE_RATE  # each word starts in the middle of one
LEVEL = 0.05


def levelled(samples: Samples, level: float) -> Samples:
    return samples * level / samples.std()


def scene(words: list[Samples], noise: Samples) -> Samples:
    sound = np.resize(noise, (len(words), SLOT))
    for slot, word in zip(sound, words, strict=True):
        slot[SLOT // 2 :][: len(word)] += word
    return sound


def trained(method: str, words: list[Samples], noise: Samples, folder: Path) -> DetectorParameters:
    slots = scene(words, noise)
    starts = (np.arange(len(words)) + 0.5) * SLOT / SAMPLE_RATE
    labels = (f"{t} {t + len(w) / SAMPLE_RATE} word\n" for t, w in zip(starts, words, strict=True))
    (folder / "take.lab").write_text("".join(labels))
    takes = [(each, "word") for each in (slots if method == "auto" else [slots.ravel()])]
    observed = []
    for samples, text in takes + [(noise, "")] * (method == "em, silence"):
        write_wav(folder / "take.wav", samples)
        observed.append(observe_row(Row(folder / "take.wav", text), method.partition(",")[0]))
    return fit(observed)[0]


def main(manifest: str, noise_file: str, snr_db: str = "15") -> None:
    rows = read_manifest(Path(manifest))
    chosen = np.random.default_rng(0).permutation(len(rows))[: 2 * WORDS]
    words = [levelled(read_audio(rows[i].path)[: SLOT // 2], LEVEL) for i in chosen]
    noise = levelled(read_audio(noise_file), LEVEL / 10 ** (float(snr_db) / 20))
    heard_noise, new_noise = np.array_split(noise, 2)
    sound = scene(words[WORDS:], new_noise).ravel()
    since_start = np.arange(0, SLOT, HOP_SAMPLES) - SLOT // 2
    truth = np.array([(since_start >= 0) & (since_start < len(word)) for word in words[WORDS:]])
    for method in ("built in", "labels", "auto", "em", "em, silence"):
        with TemporaryDirectory() as folder:
            own = method != "built in"
            model = trained(method, words[:WORDS], heard_noise, Path(folder)) if own else BUILT_IN
        awake = np.reshape([hop.in_speech for hop in WordDetector(model).trace(sound)], truth.shape)
        print(
            f"{method:12} {(awake & truth).any(1).sum()} of {len(truth)} words found; "
            f"{1 - awake[truth].mean():.0%} of their time missed; "
            f"{awake[~truth].mean():.0%} of the noise taken for speech"
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
