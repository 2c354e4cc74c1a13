import gc
import itertools
import math
import subprocess
import sys
import tracemalloc
import weakref
from collections import Counter

import jiwer
import numpy as np
import pytest
import scenes
from recordings import DATA, RATE, command, fresh, hear, hiss, novel, only, text
from sayings import in_a_room

from streamrec import Config, Recognizer, StreamrecError
from streamrec.listening.dictation import listener as dictation


@pytest.fixture(scope="module")
def reading():
    samples = np.concatenate([samples for samples, _ in novel()])
    return samples, hear(samples)


def test_real_recordings_give_their_known_text(reading):
    assert text(hear(command())) == "go forward ten meters"
    assert jiwer.wer(" ".join(said for _, said in novel()), text(reading[1])) < 0.36


@pytest.mark.parametrize("seed", range(2))
def test_chunking_never_changes_an_event(seed):
    samples, recognizer = novel()[0][0], fresh()
    cuts = np.sort(np.random.default_rng(seed).integers(0, len(samples), 400**seed + 2))
    events = [event for piece in np.split(samples, cuts) for event in recognizer.feed(piece)]
    assert events + recognizer.finish() == hear(samples)


def test_a_word_needs_no_audio_beyond_its_at(reading):
    samples, events = reading
    recognizer = fresh()
    for at, due in itertools.groupby(only("word", events), lambda word: word.at):
        if at > 10:
            break
        heard = recognizer.feed(samples[recognizer.position : round(at * RATE)])
        assert only("word", heard) == list(due)


def test_words_are_in_order_and_utterances_are_their_words_joined(reading):
    words, pending = only("word", reading[1]), []
    assert all(a.start < a.end <= b.start for a, b in itertools.pairwise(words))
    assert all(word.end <= word.at and 0 <= word.confidence <= 1 for word in words)
    for event in reading[1]:
        if event.type == "word":
            pending.append(event.text)
        elif event.type == "utterance":
            assert event.text == " ".join(pending)
            pending = []
    assert not pending


def test_alternatives_are_distinct_and_ranked(reading):
    utterances = only("utterance", reading[1])
    for utterance in utterances:
        readings = [utterance, *utterance.alternatives]
        assert len({each.text for each in readings}) == len(readings)
        assert all(a.confidence >= b.confidence for a, b in itertools.pairwise(readings))
    assert max(len(each.alternatives) for each in utterances) == Config().alternatives


@pytest.mark.slow
def test_right_words_are_more_confident_than_wrong_ones():
    """In noise and in several voices, so that there are a hundred wrong ones."""
    right, wrong = [], []
    for voice in ("novel", *scenes.VOICES):
        sounds, texts = zip(*scenes.reading(voice), strict=True)
        words = only("word", hear(scenes.noisy(in_a_room(*sounds, pause=0.3, noise=0))))
        for span in jiwer.process_words(" ".join(texts), text(words)).alignments[0]:
            found = words[span.hyp_start_idx : span.hyp_end_idx]
            (right if span.type == "equal" else wrong).extend(word.confidence for word in found)
    assert np.mean(right) > np.mean(wrong) + 0.15


def test_partials_run_ahead_of_words_and_end_empty(reading):
    partials = only("partial", reading[1])
    assert partials[-1].text == ""
    early = [
        w
        for w in only("word", reading[1])
        if any(w.start < p.at < w.at and w.text in p.text.split() for p in partials)
    ]
    assert len(early) > 40


def test_the_deadline_trades_delay_for_waiting():
    def delays(max_delay):
        words = only("word", hear(novel()[0][0], Recognizer(max_delay=max_delay)))
        return [word.at - word.end for word in words if word.start > 2]

    assert np.mean(delays(0.2)) < 0.3 < np.mean(delays(math.inf))


@pytest.mark.parametrize(
    "change",
    [lambda x: x / 20, lambda x: x * 0.7 + 0.2, lambda x: np.r_[np.zeros(3 * RATE), x]],
    ids=["faint", "offset", "late"],
)
def test_how_it_was_recorded_does_not_change_the_words(change):
    assert text(hear(change(command()))) == "go forward ten meters"


def test_a_noise_gate_that_leaves_digital_silence_costs_few_words(reading):
    blocks = reading[0][: len(reading[0]) // 320 * 320].reshape(-1, 320)
    energy = blocks.var(axis=1, keepdims=True)
    gated = np.where(energy < np.percentile(energy, 12), 0, blocks - blocks.mean()).ravel()
    assert jiwer.wer(" ".join(said for _, said in novel()), text(hear(gated))) < 0.42


def test_silence_hiss_and_clatter_give_no_words():
    time = np.arange(RATE // 4) / RATE
    knock = hiss(0.25, 0.3) * np.exp(-40 * time)
    beep = 0.2 * np.sin(2 * np.pi * 880 * time)
    room = hiss(1, 0.002)
    events = hear(np.concatenate([np.zeros(RATE), *[room, knock, room, beep] * 3, hiss(6, 0.05)]))
    assert only("speech.start", events)
    assert not only("word", events) + only("partial", events) + only("utterance", events)


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"wake": ["hey computer"]}], ids=["dictation", "wake"])
def test_endless_speech_is_heard_in_flat_memory(monkeypatch, settings):
    """The limit is under 20 bytes a block or 200 a word: no object can be kept for either."""
    monkeypatch.setattr(dictation, "MAX_UTTERANCE_WORDS", 15)
    recognizer = Recognizer(preset="fast", detector={"pause": 5}, **settings)
    speech, sizes, kinds = novel()[0][0][: 7 * RATE], [], Counter()
    tracemalloc.start()
    for _ in range(14):
        kinds.update(event.type for event in recognizer.feed(speech))
        sizes.append(bytes_in_small_objects())
    arrays = tracemalloc.get_traced_memory()[0]
    for _ in range(4):
        recognizer.feed(speech)
    growth = tracemalloc.get_traced_memory()[0] - arrays
    tracemalloc.stop()
    assert "speech.end" not in kinds
    assert settings or (kinds["word"] > 140 and kinds["utterance"] > 8)
    assert min(sizes[-3:]) - min(sizes[4:7]) < 20_000
    assert growth < 150_000


def test_a_stream_that_has_ended_is_freed_at_once():
    recognizer = Recognizer().fork()
    hear(novel()[1][0], recognizer)
    scorer = weakref.ref(recognizer._stream.listener._scorer)
    gc.disable()
    try:
        del recognizer
        assert scorer() is None
    finally:
        gc.enable()


def bytes_in_small_objects():
    """All but the data of arrays, whose windows swing by more than a slow leak would add."""
    gc.collect()
    snapshot = tracemalloc.take_snapshot().filter_traces([tracemalloc.DomainFilter(True, 0)])
    return sum(trace.size for trace in snapshot.traces)


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["dictation", "grammar", "wake"])
def test_narrowing_saves_work_in_every_search_that_runs_all_day(mode, tmp_path):
    (grammar := tmp_path / "sentences.ini").write_text("[Move]\ngo forward ten meters")
    settings, search_of, kind, said = {
        "dictation": ({}, lambda it: it._search, "word", "go"),
        "grammar": ({"grammar": grammar}, lambda it: it._finder.search, "word", "go"),
        "wake": ({"wake": ["go forward"]}, lambda it: it._spotter._search, "wake", "go forward"),
    }[mode]
    loaded, work = Recognizer(**settings), []
    for effort in (1, 0.7):
        recognizer = loaded.fork()
        recognizer.narrow(effort)
        assert only(kind, hear(command(), recognizer))[0].text == said
        hear(novel()[0][0], recognizer)
        work.append(search_of(recognizer._stream.listener).token_frames)
    assert work[1] < 0.8 * work[0]


def test_times_stay_exact_after_days():
    recognizer, days = fresh(), 10 * 86400
    recognizer.skip(days * RATE)
    late, early = only("word", hear(command(), recognizer)), only("word", hear(command()))
    assert [w.end - days for w in late] == pytest.approx([w.end for w in early], abs=1e-6)


def test_new_settings_wait_for_the_utterance_and_bad_ones_change_nothing():
    recognizer = fresh()
    events = recognizer.feed(command()[:RATE])
    with pytest.raises(StreamrecError, match="no such model"):
        recognizer.reconfigure(Config(model="nowhere"))
    recognizer.reconfigure(Config(lm=str(DATA / "turtle.lm.bin")))
    assert text(events + hear(command()[RATE:], recognizer)) == "go forward ten meters"
    assert "man" not in text(hear(novel()[1][0], recognizer))


def test_int16_bytes_and_floats_are_the_same_sound():
    whole = np.round(command() * 32768).astype(np.int16)
    assert hear(whole) == hear(whole.tobytes()) == hear(command().astype(float)[:, None])


@pytest.mark.parametrize(
    ("samples", "message"),
    [([0.0, math.nan], "NaN"), (np.zeros((9, 2)), "mono"), ([1, 2], "int16"), (b"abc", "even")],
)
def test_bad_samples_are_refused_and_harm_nothing(samples, message):
    recognizer = fresh()
    with pytest.raises(StreamrecError, match=message):
        recognizer.feed(samples)
    assert hear(command(), recognizer) == hear(command())


@pytest.mark.slow
def test_neither_pocketsphinx_nor_anything_heavy_is_imported():
    program = (
        "import sys, streamrec; r = streamrec.Recognizer();"
        "events = r.feed(streamrec.read_audio(sys.argv[1])) + r.finish();"
        "print(events[-2].text, *{'pocketsphinx', 'scipy', 'dask', 'zmq'} & set(sys.modules))"
    )
    line = [sys.executable, "-c", program, DATA / "goforward.raw"]
    assert subprocess.check_output(line, text=True) == "go forward ten meters\n"
