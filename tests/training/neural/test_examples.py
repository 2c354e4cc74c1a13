import numpy as np
import pytest
from recordings import command, hear, hiss, novel, text
from sayings import saved

from streamrec import Recognizer
from streamrec.manifest import Row
from streamrec.training.neural.examples import (
    SpeechExample,
    distorted,
    partly_joined,
    read_examples,
)
from streamrec.training.neural.excerpts import ExcerptCutter
from streamrec.training.neural.scenes import Surroundings


def test_silence_is_trimmed_and_useless_recordings_are_named(tmp_path, caplog):
    padded = np.pad(command(), 48000)
    sounds = {"good": padded, "long": hiss(41, 0.1), "short": hiss(0.05, 0.1)}
    rows = [Row(saved(tmp_path / f"{name}.wav", sound), name) for name, sound in sounds.items()]
    (example,) = read_examples([*rows, Row(tmp_path / "gone.wav", "gone")])
    assert len(example.samples) <= len(command()) + 8000
    assert text(hear(example.samples)) == "go forward ten meters"
    for message, cause in zip(caplog.messages, ["limit of 40 s", "too short", "gone"], strict=True):
        assert cause in message


@pytest.mark.parametrize(
    "recorded", [[], [np.zeros(100, np.float32), hiss(0.3, 0.1), hiss(5, 0.1)]]
)
def test_every_scene_is_sound_within_full_scale_and_a_seed_repeats_it(recorded):
    clean = [
        SpeechExample(command()[8000:16000], "go"),
        SpeechExample(np.zeros(4000, np.float32), ""),
    ] * 25
    first, again = (
        list(distorted(clean, clean, Surroundings(recorded, recorded), np.random.default_rng(0)))
        for _ in range(2)
    )
    assert [each.text for each in first].count("go") == 25
    assert len(first) > len(clean)
    assert len({len(each.samples) for each in first}) > 40
    for one, other in zip(first, again, strict=True):
        assert np.abs(one.samples).max() <= 1
        assert np.array_equal(one.samples, other.samples)


def test_joined_recordings_keep_all_their_sound_and_words_in_order():
    clean = [SpeechExample(hiss(1, 0.1, seed), str(seed)) for seed in range(60)]
    joined = partly_joined(clean, np.random.default_rng(0))
    assert len(joined) < len(clean)
    assert " ".join(each.text for each in joined).split() == [each.text for each in clean]
    assert all(len(each.samples) == 16000 * len(each.text.split()) for each in joined)


@pytest.mark.slow
def test_most_excerpts_are_heard_as_their_text_and_a_wrong_text_gives_none():
    cutter, random = ExcerptCutter(), np.random.default_rng(0)
    excerpts = [
        each
        for _ in range(8)
        for each in cutter.cut(SpeechExample(command(), "Go forward ten meters."), random)
    ]
    assert len(excerpts) >= 6
    neural = Recognizer(model="en-us-neural")
    heard = [
        text(hear(np.pad(each.samples, 8000), neural.fork())) == each.text for each in excerpts
    ]
    assert np.mean(heard) >= 0.5
    assert cutter.cut(SpeechExample(novel()[1][0], "sixty six zebras"), random) == []
