import numpy as np
import pytest
from live import streamrec
from sayings import in_a_room, said, saved

from streamrec.detect.detector import WordDetector
from streamrec.detect.parameters import BUILT_IN, SILENCE, SPEECH, load_parameters
from streamrec.manifest import Row
from streamrec.training.detector import UNKNOWN, Observed, automatic_span, fit, observe_row

WORDS = ["window", "lamp", "morning", "yellow"]


def speech_share(parameters, samples):
    return np.mean([hop.in_speech for hop in WordDetector(parameters).trace(samples)])


@pytest.mark.parametrize("labelled", [True, False])
def test_a_known_detector_is_recovered_from_its_samples(labelled):
    random = np.random.default_rng(0)
    states = np.tile(np.repeat([SILENCE, SPEECH], [80, 40]), 200).astype(np.int8)
    energy = np.array([[0, 0, 5, 4, 1, *[0] * 7], [*[0] * 4, 1, 2, 3, 4, *[0] * 4]]) / 10
    tables = energy, BUILT_IN.crossings, BUILT_IN.voicing
    columns = [(t[states].cumsum(1) < random.random((len(states), 1))).sum(1) for t in tables]
    known = states if labelled else np.full_like(states, UNKNOWN)
    found, hops = fit([Observed(np.array(columns, np.uint8).T, known)])
    assert found.energy == pytest.approx(energy, abs=0.03)
    assert hops == pytest.approx([16000, 8000], rel=0.02)
    assert found.transitions[SPEECH, SILENCE] == pytest.approx(40.0**-2, rel=0.1)


@pytest.mark.parametrize("noise", [0, 0.01])
def test_automatic_labels_find_the_edges_of_a_word(noise):
    word = said("yellow")
    span = automatic_span(in_a_room(word, pause=1, noise=noise))
    assert span == pytest.approx((1, 1 + len(word) / 16000), abs=0.12)


def test_labels_beside_a_recording_are_used_unless_em_is_asked_for(tmp_path):
    row = Row(saved(tmp_path / "a.wav", in_a_room(said("lamp"))), "lamp")
    (tmp_path / "a.lab").write_text("0 8000000 sil\n8000000 12000000 lamp\n")
    assert np.flatnonzero(observe_row(row, None).states).tolist() == list(range(80, 120))
    assert set(observe_row(row, "em").states) == {UNKNOWN}


@pytest.mark.slow
def test_a_detector_trained_on_a_throbbing_room_sleeps_in_it_and_still_hears_words(tmp_path):
    def room(seed, seconds):
        throb = 1.6 + np.sin(np.arange(16000 * seconds) / 900)
        return (np.random.default_rng(seed).normal(0, 0.002, len(throb)) * throb).astype("f4")

    def talk(take):
        words = in_a_room(*(said(word, take) for word in WORDS), noise=0)
        return words + room(take, 10)[: len(words)]

    files = saved(tmp_path / "talk.wav", talk(0)), tmp_path / "lost.wav"
    quiet = saved(tmp_path / "quiet.wav", room(5, 20))
    done = streamrec("train", "detector", *files, "--silence", quiet, "--out", tmp_path / "d.json")
    trained = load_parameters(tmp_path / "d.json")
    assert "lost.wav: No such file or directory; skipped" in done.stderr
    assert speech_share(trained, room(6, 10)) < 0.02
    assert 0.25 < speech_share(trained, talk(1)) < 0.45
