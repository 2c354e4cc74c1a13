"""Whisper on streams, with the real `whisper-tiny`. The first run downloads it."""

import math
import tracemalloc
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from functools import cache
from itertools import pairwise

import jiwer
import numpy as np
import pytest
from recordings import RATE, command, hear, hiss, novel, only, text
from sayings import in_a_room
from scenes import clatter, spoken

from streamrec import Config, Recognizer
from streamrec.listening.dictation import whisper_files, whisper_live
from streamrec.models.whisper.network import WhisperNetwork
from streamrec.recognizer import for_recordings

pytestmark = pytest.mark.slow

MODEL = "whisper-tiny"
SAID = " ".join(said for _, said in novel()).replace("mister", "mr")


@cache
def loaded(live=True):
    return for_recordings(Config(model=MODEL, live=live))


def reading():
    return np.concatenate([samples for samples, _ in novel()])


@pytest.fixture(scope="module")
def live_events():
    return hear(reading(), loaded().fork())


@pytest.fixture
def windows(monkeypatch):
    """The length in seconds of each window that is encoded."""
    lengths, encode = [], WhisperNetwork.encode

    def counting(network, samples, *rest):
        lengths.append(len(samples) / RATE)
        return encode(network, samples, *rest)

    monkeypatch.setattr(WhisperNetwork, "encode", counting)
    return lengths


def test_read_speech_comes_out_right_while_it_goes_on(live_events):
    words = only("word", live_events)
    assert jiwer.wer(SAID, text(live_events)) < 0.16
    assert np.median([word.at - word.end for word in words]) < 1.4
    assert all(a.start < a.end <= b.start and a.end <= a.at for a, b in pairwise(words))


def test_written_text_has_capitals_and_marks_and_bare_text_has_none(live_events):
    words, utterances = only("word", live_events), only("utterance", live_events)
    assert "John" in [word.written for word in words]
    assert words[-1].written == "himself."
    assert all(word.text == word.written.lower().strip('.,;?!"') for word in words)
    assert " ".join(each.text for each in utterances) == text(live_events)
    assert {each.language for each in utterances} == {"en"}


def test_the_first_pass_gives_a_partial_at_once(live_events):
    partials = only("partial", live_events)
    assert partials[0].at - only("speech.start", live_events)[0].start < 0.7
    assert partials[-1].text == ""


def test_word_ends_agree_with_the_built_in_models(live_events):
    ends = [(word.text, word.end) for word in only("word", hear(reading()))]
    for events in (live_events, hear(reading(), loaded(live=False).fork())):
        errors = [
            min(abs(end - word.end) for said, end in ends if said == word.text)
            for word in only("word", events)
            if any(said == word.text and abs(end - word.end) < 1 for said, end in ends)
        ]
        assert len(errors) > 40
        assert np.mean(np.array(errors) <= 0.2) > 0.9


def test_neither_chunking_nor_another_thread_changes_an_event():
    samples, recognizer = novel()[0][0], loaded().fork()
    cuts = np.sort(np.random.default_rng(0).integers(0, len(samples), 200))
    with ThreadPoolExecutor(1) as executor:
        recognizer._stream.budget.executor = executor
        events = [event for part in np.split(samples, cuts) for event in recognizer.feed(part)]
        assert events + recognizer.finish() == hear(samples, loaded().fork())


class SlowMachine(Executor):
    """Each result is there only after it has been asked for so many times, once a block."""

    def __init__(self, blocks):
        self._blocks = blocks

    def submit(self, work, *arguments):
        future, answers = Future(), iter([False] * self._blocks)
        future.set_result(work(*arguments))
        future.done = lambda: next(answers, True)
        return future


@pytest.mark.parametrize("blocks", [75, 2000], ids=["3 s a pass", "80 s a pass"])
def test_a_slow_machine_runs_fewer_passes_and_loses_no_speech(windows, blocks):
    recognizer = loaded().fork()
    budget = recognizer._stream.budget
    budget.executor, budget.may_lag = SlowMachine(blocks), True
    events = hear(np.r_[reading(), novel()[0][0]], recognizer)
    said = f"{SAID} {novel()[0][1]}".replace("mister", "mr")
    assert jiwer.wer(said, text(events)) < 0.2
    assert len(windows) < 14
    assert max(windows) < 30
    assert len(only("partial", events)) > 60


def test_endless_speech_keeps_its_window_and_its_delay(windows):
    recognizer = Recognizer(model=MODEL, preset="fast", detector={"pause": 5})
    words = only("word", recognizer.feed(np.tile(reading(), 2)))
    transcript = recognizer._stream.listener.transcript
    assert max(windows) < whisper_live.WINDOW_SAMPLES / RATE + 3
    assert len(transcript.committed) < 50
    assert len(transcript.window.pauses) < 15
    assert len(words) > 120
    assert max(word.at - word.end for word in words) < whisper_live.MAX_DELAY_SECONDS + 1.3


def test_a_long_silence_frees_the_sound_and_its_encoding():
    recognizer, speech = loaded().fork(), novel()[1][0]
    tracemalloc.start()
    try:
        recognizer.feed(np.r_[speech, np.zeros(5 * RATE)])
        busy = tracemalloc.get_traced_memory()[0]
        recognizer.feed(np.zeros(30 * RATE))
        rested = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert busy - rested > 4 * len(speech)
    assert only("word", hear(speech, recognizer))


def test_a_deadline_hurries_the_words():
    words = only("word", hear(novel()[0][0], Recognizer(model=MODEL, max_delay=1.2)))
    assert words[0].at < 2
    assert np.mean([word.at - word.end for word in words]) < 1


def test_a_file_is_read_once_in_full_windows_without_its_silences(windows):
    parts = [samples for samples, _ in novel()] * 2
    events = hear(in_a_room(*parts, pause=4), loaded(live=False).fork())
    assert jiwer.wer(f"{SAID} {SAID}", text(events)) < 0.14
    assert sum(windows) < 1.3 * sum(map(len, parts)) / RATE
    assert min(windows[:-1]) >= whisper_files.FULL_SAMPLES / RATE
    starts = np.cumsum([4, *(len(part) / RATE + 4 for part in parts[:-1])])
    assert [each.start for each in only("utterance", events)] == pytest.approx(starts, abs=0.6)


@pytest.mark.parametrize("live", [True, False])
def test_silence_hiss_and_clatter_give_no_likely_word_and_hardly_wake_whisper(windows, live):
    sound = np.r_[np.zeros(RATE, "f4"), in_a_room(*clatter()), hiss(5, 0.05)]
    events = hear(sound, loaded(live).fork())
    assert only("speech.start", events)
    # Silero is sure of one buzz, and rounding decides whether Whisper makes a doubtful "oh" of it.
    assert [word.confidence < 0.1 for word in only("word", events)] in ([], [True])
    assert len(windows) <= 3


@pytest.mark.parametrize("live", [True, False])
def test_a_lone_yes_is_heard(live):
    assert text(hear(in_a_room(spoken("yes", "rms"), pause=1.5), loaded(live).fork())) == "yes"


def test_own_terms_steer_the_spelling(tmp_path):
    (path := tmp_path / "terms.txt").write_text("Jon Dashwoode\nSiobhán\n")
    recognizer = for_recordings(Config(model=MODEL, vocabulary=str(path)))
    assert "Dashwoode" in only("utterance", hear(novel()[0][0], recognizer))[0].written


def test_the_language_is_found_and_one_short_word_does_not_change_it():
    sound = in_a_room(novel()[0][0], spoken("ja danke", "awb"), command(), pause=1.5)
    utterances = only("utterance", hear(sound, Recognizer(model=MODEL, language="auto")))
    assert len(utterances) >= 2
    assert {each.language for each in utterances} == {"en"}


def test_whisper_sleeps_until_the_built_in_model_hears_the_wake_phrase(windows):
    recognizer = Recognizer(model=MODEL, wake=["go forward"], dictate=True, max_delay=math.inf)
    assert not only("word", hear(novel()[1][0], recognizer))
    assert not windows
    events = hear(in_a_room(command()[:19_000], novel()[1][0], pause=1), recognizer)
    assert only("wake", events)
    assert only("word", events)[-1].written == "man."
