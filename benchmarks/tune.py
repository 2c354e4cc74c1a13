"""Tunes the constants of dictation on any manifests, by cross-validation over speakers.

    python benchmarks/tune.py MANIFEST... [--room FILE] [--over SOUND DB] [--only NAME...]

Every recording is decoded once with today's constants, and once for each other value of each. Some
are put in the room, and some over the sound. For each fold of speakers, the values are chosen on
the other folds, and the fold is decoded with all of them together. Only those held-out words are
reported. A value must win by more than chance would give, so a constant with no effect stays.
"""

import argparse
import importlib
import json
import time
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import jiwer
import numpy as np
from scenes import Scene, in_room, over

from streamrec import Recognizer, read_audio
from streamrec.audio.arrays import SAMPLE_RATE, Samples
from streamrec.files.cache import code_fingerprint
from streamrec.language.text import spoken_words
from streamrec.manifest import read_manifest

FOLDS = 4
STANDARD_ERRORS = 1.0
"""By which a value must beat today's. More keeps more of today's."""

SEARCH = "models.sphinx.model:SphinxModel.own_search."
LIVE = "models.sphinx.model:LIVE."
CANDIDATES: dict[str, Sequence[object]] = {
    SEARCH + "lm_weight": (7.5, 9.1),
    SEARCH + "word_penalty": (1.0, 5.0),
    SEARCH + "beam": (92, 108),
    SEARCH + "word_beam": (70, 90),
    SEARCH + "max_tokens": (1600, 3000),
    SEARCH + "lookahead_weight": (8.0, 15.0),
    SEARCH + "commit_margin": (60, 85),
    "models.sphinx.model:FLATTENING": (0.0, 0.27),
    "models.sphinx.model:SILENCE_PENALTY_NATS": (5.0, 15.0),
    "models.sphinx.model:NOISE_PENALTY_NATS": (12.0, 30.0),
    LIVE + "variance_share": (0.0,),
    LIVE + "cutoff_nats": (3.5, 6.0),
    LIVE + "floor_nats": (9.0, 14.0),
    LIVE + "mean.prior_frames": (0, 100),
    "models.sphinx.folder:TRANSITION_WEIGHT": (1.0, 1.8),
    "models.sphinx.folder:CEPSTRAL_VARIANCE_SCALE": (1.0, 2.0),
    "features.mean:SPEECH_RANGE_C0": (20.0, 32.0),
    "features.mean:NOISE_SHARE": (0.0,),
    "models.sphinx.adaptation.vtln:FACTORS": ((1.0,),),
    "models.sphinx.adaptation.scorer:FITTED_FRAMES": (0, 10**9),
    "models.sphinx.adaptation.scorer:SETTLED_FRAMES": (10**9,),
    "models.sphinx.adaptation.online_fmllr:PRIOR_FRAMES": (300, 1500),
    "models.sphinx.adaptation.online_fmllr:MIN_CONFIDENCE": (0.0, 2.0),
    "listening.dictation.listener:SENTENCE_PAUSE_SAMPLES": (0,),
}
"""Each is a module and a path within it. With 0, a billion frames, a single factor or a confidence
of 2, the step is left out."""

Choice = Mapping[str, object]


class Recording(NamedTuple):
    samples: Samples
    text: str
    group: str
    """Its manifest and scene."""
    fold: int


def read_recordings(manifests: list[Path], scenes: dict[str, Scene], every: int) -> list[Recording]:
    """Every other one is left clean, and the rest take the scenes in turn."""
    turns = [each for name in scenes for each in ("clean", name)] or ["clean"]
    recordings, folds = [], {}
    for manifest in manifests:
        for number, row in enumerate(read_manifest(manifest)[::every]):
            scene = turns[number % len(turns)]
            samples = scenes.get(scene, np.asarray)(read_audio(row.path))
            speaker = (manifest, row.speaker or row.path.name)
            fold = folds.setdefault(speaker, len(folds) // len(turns) % FOLDS)
            text = " ".join(spoken_words(row.text)).lower()
            recordings.append(Recording(samples, text, f"{manifest.parent.name}, {scene}", fold))
    return recordings


@contextmanager
def constants(choice: Choice) -> Iterator[None]:
    with ExitStack() as stack:
        for name, value in choice.items():
            module, _, path = name.partition(":")
            owner, steps = importlib.import_module(f"streamrec.{module}"), path.split(".")
            if isinstance(getattr(owner, steps[0]), type):
                owner = getattr(owner, steps.pop(0))
            changed = _changed(getattr(owner, steps[0]), steps[1:], value)
            stack.enter_context(patch.object(owner, steps[0], changed))
        yield


def _changed(old: object, fields: list[str], value: object) -> object:
    if not fields:
        return value
    return replace(old, **{fields[0]: _changed(getattr(old, fields[0]), fields[1:], value)})


def decode(recordings: list[Recording], choice: Choice, store: Path) -> np.ndarray:
    """[recording]: its errors, and its CPU seconds. Both are kept, so a run can be taken up."""
    sound = [zlib.crc32(each.samples.tobytes()) for each in recordings]
    key = json.dumps([code_fingerprint("listening", "detect"), choice, sound])
    if not (path := store / f"{zlib.crc32(key.encode()):08x}.json").exists():
        with constants(choice):
            loaded = Recognizer()
            path.write_text(json.dumps([_errors(loaded.fork(), each) for each in recordings]))
    return np.array(json.loads(path.read_text())).reshape(-1, 2).T


def _errors(recognizer: Recognizer, recording: Recording) -> tuple[int, float]:
    began = time.process_time()
    events = recognizer.feed(recording.samples) + recognizer.finish()
    spent = time.process_time() - began
    heard = " ".join(each.text for each in events if each.type == "word").lower()
    found = jiwer.process_words(recording.text, heard)
    return found.substitutions + found.deletions + found.insertions, spent


def choose(gains: dict[tuple[str, object], np.ndarray], among: np.ndarray) -> Choice:
    """Each constant's best value on those recordings, given the errors that it saves in each."""
    ranked = sorted(gains, key=lambda each: gains[each][among].sum())
    return dict(
        each
        for each in ranked
        if gains[each][among].sum() > STANDARD_ERRORS * np.linalg.norm(gains[each][among])
    )


def tune(recordings: list[Recording], names: list[str], store: Path) -> None:
    words = np.array([len(each.text.split()) for each in recordings])
    folds = np.array([each.fold for each in recordings])
    (today, spent), gains = decode(recordings, {}, store), {}
    print("| Constant | Value | Word error, points | CPU |\n|---|---|---|---|")
    for name in names:
        for value in CANDIDATES[name]:
            errors, seconds = decode(recordings, {name: value}, store)
            gains[name, value] = gain = today - errors
            mean, error = 100 * np.array([-gain.sum(), np.linalg.norm(gain)]) / words.sum()
            cells = f"{mean:+.1f} ± {error:.1f} | {seconds.sum() / spent.sum() - 1:+.0%}"
            print(f"| `{name.partition(':')[2]}` | {value} | {cells} |", flush=True)
    held_out = today.copy()
    for fold in range(FOLDS):
        if choice := choose(gains, folds != fold):
            own = [each for each in recordings if each.fold == fold]
            held_out[folds == fold] = decode(own, choice, store)[0]
    groups = np.array([each.group for each in recordings])
    print(
        "\n| Held out | Words | Today's constants | Tuned on the other folds |\n|---|---|---|---|"
    )
    for name, rows in [
        *((each, groups == each) for each in sorted(set(groups))),
        ("all", words > 0),
    ]:
        cells = (f"{each[rows].sum() / words[rows].sum():.1%}" for each in (today, held_out))
        print(f"| {name} | {words[rows].sum():,} | {' | '.join(cells)} |")
    print("\nChosen on all folds:", json.dumps(choose(gains, folds >= 0), indent=2))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("manifests", type=Path, nargs="+")
    add("--room", type=Path, help="an impulse response")
    add("--over", nargs=2, metavar=("SOUND", "DB_BELOW"))
    add("--every", type=int, default=1, help="take only every Nth recording")
    add("--only", nargs="+", default=[""], help="the ends of the constants' names")
    add("--store", type=Path, default=Path("build/tuning"), help="where results are kept")
    given = parser.parse_args()
    scenes = {"echo": in_room(given.room)} if given.room else {}
    if given.over:
        scenes["noise"] = over(Path(given.over[0]), float(given.over[1]), spread_db=3)
    recordings = read_recordings(given.manifests, scenes, given.every)
    minutes = sum(len(each.samples) for each in recordings) / SAMPLE_RATE / 60
    print(f"{len(recordings)} recordings, {minutes:.0f} minutes\n")
    given.store.mkdir(parents=True, exist_ok=True)
    tune(recordings, [n for n in CANDIDATES if n.endswith(tuple(given.only))], given.store)


if __name__ == "__main__":
    main()
