"""The part of `fit_rejection.py` that gathers candidates, each with its measures and the truth."""

import io
import random
import subprocess
from argparse import Namespace
from collections.abc import Callable, Iterator
from difflib import get_close_matches
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import soundfile
from scenes import Scene, after, before, files_of, in_room, over

from streamrec import Recognizer, read_audio
from streamrec.audio.arrays import SAMPLE_RATE, Samples
from streamrec.language.dictionary import read_dictionary
from streamrec.language.grammar import Grammar
from streamrec.language.text import spoken_words
from streamrec.listening.rejection.classifier import Classifier
from streamrec.manifest import read_manifest
from streamrec.models.english import builtin_folder

LEVEL_SPREAD_DB = 3
VOICES = ("slt", "rms", "awb", "kal16")
LOOK_ALIKES = 8
"""For each of at most as many texts."""


def collect(options: Namespace) -> Iterator[dict]:
    """A record for each recording that is played."""
    rows = read_manifest(options.sayings)[options.every - 1 :: options.every]
    said = {row.path: " ".join(spoken_words(row.text)).lower() for row in rows}
    texts = sorted(set(filter(None, said.values())))
    with TemporaryDirectory() as folder:
        if options.wake:
            recognizer = Recognizer(model=options.model, wake=texts + options.decoy)
            meaning: Callable[[str], object] = lambda text: text or None  # noqa: E731
        elif options.lone_words:
            recognizer, meaning = Recognizer(), lambda text: bool(text) or None
            said = dict.fromkeys(said, "any word")
        else:
            if not (path := options.grammar):
                path = Path(folder, "sentences.ini")
                sentences = texts[::2] + list(map(_altered, texts[1::4], texts))
                path.write_text("".join(f"[S{n}]\n{t}\n" for n, t in enumerate(sentences)))
            recognizer, grammar = Recognizer(model=options.model, grammar=path), Grammar(path)
            meaning = lambda text: grammar.match(text.split())  # noqa: E731

    def record(samples: Samples, text: str, scene: str, group: str) -> dict:
        truth, found = meaning(text), _candidates(recognizer, samples)
        for each in found:
            each["is_right"] = truth is not None and meaning(each["text"]) == truth
        return {
            "set": options.out.stem,
            "scene": scene,
            "group": group,
            "is_saying": truth is not None,
            "seconds": len(samples) / SAMPLE_RATE,
            "candidates": found,
        }

    scenes: dict[str, Scene] = {"clean": lambda samples: samples}
    scenes |= {path.stem: in_room(path) for path in options.room}
    for name, sound, below_db in options.over:
        scenes[name] = over(Path(sound), float(below_db), LEVEL_SPREAD_DB)
    if options.after:
        scenes["after talk"] = after(options.after)
    if options.before:
        scenes["in one breath"] = before(options.before)
    for row in rows:
        group = said[row.path] if options.wake else row.speaker or row.path.name
        for name, scene in scenes.items():
            yield record(scene(read_audio(row.path)), said[row.path], name, group)
    for path in (path for source in options.other for path in files_of(source)):
        yield record(read_audio(path), "", "other", path.name)
    for n, text in enumerate(_look_alikes(texts) if options.look_alikes else ()):
        if meaning(text) is None or options.wake:
            yield record(_spoken(text, VOICES[n % len(VOICES)]), "", "look-alike", text)


def _candidates(recognizer: Recognizer, samples: Samples) -> list[dict]:
    found, judge = [], Classifier.judge

    def noting(classifier, text, measures):
        found.append(
            {"task": classifier.regression_for(measures), "text": text, "measures": dict(measures)}
        )
        return judge(classifier, text, measures)

    with patch.object(Classifier, "judge", noting):
        stream = recognizer.fork()
        stream.feed(samples)
        stream.finish()
    return found


def _altered(text: str, other: str) -> str:
    """With the longest word of another text in place of its own."""
    return text.replace(max(text.split(), key=len), max(other.split(), key=len), 1)


def _look_alikes(texts: list[str]) -> Iterator[str]:
    """Each has its longest word replaced by one that shares about half of its phones."""
    (path,) = builtin_folder().rglob("*.dict")
    phones = {word: each[0] for word, each in read_dictionary(path).items() if word.isalpha()}
    spelt, chance = {each: word for word, each in phones.items()}, random.Random(0)
    for text in chance.sample(texts, min(len(texts), LOOK_ALIKES)):
        if (word := max(text.split(), key=len)) in phones:
            others = [each for each in chance.sample(list(spelt), 5000) if each != phones[word]]
            near = get_close_matches(phones[word], others, 3 * LOOK_ALIKES, cutoff=0.4)
            yield from (text.replace(word, spelt[each], 1) for each in near[2::3])


def _spoken(text: str, voice: str) -> Samples:
    wav = subprocess.check_output(["flite", "-voice", voice, "-t", text, "-o", "/dev/stdout"])
    return soundfile.read(io.BytesIO(wav), dtype="float32")[0]
