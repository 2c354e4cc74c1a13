import tracemalloc
from itertools import pairwise

import numpy as np
import pytest

from streamrec.audio.arrays import SAMPLE_RATE
from streamrec.tools.alignment import aligner
from streamrec.tools.alignment.script import Mismatch

FILLER = """The harbour lay grey under the morning. Gulls quarrelled over a crate of herring, and
nobody in the village had yet lit a lamp. Three boats were missing from their moorings."""


@pytest.fixture
def two(austen):
    """Two whole sentences."""
    texts, pieces = zip(*austen[1:3], strict=True)
    return (" ".join(texts), np.concatenate(pieces)), austen[3]


def read(alignment):
    return " ".join(alignment.script.words[word.position] for word in alignment)


def unaligned(alignment):
    return [event.text for event in alignment.events() if event.type == "unaligned"]


def unread(words):
    """Real words in an order that nobody reads."""
    return " ".join(np.random.default_rng(words).choice(FILLER.split(), words)).rstrip(",.") + "."


def music(seconds):
    random, time = np.random.default_rng(0), np.arange(SAMPLE_RATE) / SAMPLE_RATE
    chords = 110 * 2 ** (random.choice([0, 4, 7, 12, 16, 19], (seconds, 3)) / 12)
    waves = [
        sum(np.sin(2 * np.pi * pitch * n * time) / n for pitch in chord for n in range(1, 9))
        for chord in chords
    ]
    return 0.02 * np.concatenate(waves) + random.normal(0, 0.001, seconds * SAMPLE_RATE)


def assert_each_word_lies_in_its_clip(alignment, pieces, texts):
    """`texts` has what is read in each piece; "" for a piece that is not from the text."""
    edges = np.cumsum([0, *map(len, pieces)]) / SAMPLE_RATE
    for (start, end), text in zip(pairwise(edges), texts, strict=True):
        inside = [word for word in alignment if start <= (word.start + word.end) / 2 < end]
        assert " ".join(alignment.script.words[word.position] for word in inside) == text


def test_word_times_agree_with_another_aligner(austen, aligned):
    pocketsphinx = pytest.importorskip("pocketsphinx")
    text, samples = austen[4]
    decoder = pocketsphinx.Decoder(lm=None, loglevel="FATAL")
    decoder.set_align_text(text.lower().rstrip("."))
    decoder.start_utt()
    decoder.process_raw((samples * 32768).astype("<i2").tobytes(), full_utt=True)
    decoder.end_utt()
    theirs = [(s.start_frame, s.end_frame + 1) for s in decoder.seg() if s.word[0].isalpha()]
    ours = [(word.start, word.end) for word in aligned([samples], text)]
    assert abs(np.array(ours) - np.array(theirs) / 100).mean() < 0.025


def test_phones_tile_their_words_and_sentences_follow_theirs(austen, aligned):
    texts, pieces = zip(*austen, strict=True)
    events = list(aligned(pieces, " ".join(texts)).events())
    sentences = [event.text for event in events if event.type == "utterance"]
    assert sentences == [texts[0], f"{texts[1]} {texts[2]}", texts[3], texts[4]]
    index = next(n for n, event in enumerate(events) if event.text == "Mr.")
    word, *phones = events[index : index + 6]
    assert [phone.text for phone in phones] == ["M", "IH", "S", "T", "ER"]
    assert [word.start, *(p.end for p in phones)] == [*(p.start for p in phones), word.end]


@pytest.mark.slow
def test_a_spoken_preface_and_an_aside_are_passed_over(two, other_talk, aligned):
    (a, first), (b, second) = two
    pieces = [other_talk, first, other_talk[: 5 * SAMPLE_RATE], second]
    assert_each_word_lies_in_its_clip(aligned(pieces, f"{a} {b}"), pieces, ["", a, "", b])


@pytest.mark.slow
def test_music_is_passed_over(two, aligned):
    (a, first), (b, second) = two
    pieces = [music(4), first, music(25), second, music(4)]
    alignment = aligned(pieces, f"{a} {b} {FILLER}")
    assert_each_word_lies_in_its_clip(alignment, pieces, ["", a, "", b, ""])


@pytest.mark.slow
@pytest.mark.parametrize("words", [12, 3000])
def test_text_that_is_never_read_is_marked_and_gets_no_times(two, aligned, words):
    (a, first), (b, second) = two
    before, between, after = (unread(words + n) for n in range(3))
    alignment = aligned([first, second], " ".join([before, a, between, b, after]))
    assert_each_word_lies_in_its_clip(alignment, [first, second], [a, b])
    assert unaligned(alignment) == [before, between, after]


@pytest.mark.slow
def test_a_skipped_sentence_of_the_same_author_is_marked(austen, aligned):
    texts, pieces = zip(*austen, strict=True)
    alignment = aligned([*pieces[:3], pieces[4]], " ".join(texts))
    assert unaligned(alignment) == [texts[3]]


@pytest.mark.slow
def test_a_word_that_the_reader_left_out_is_marked(austen, aligned):
    text, samples = austen[4]
    assert unaligned(aligned([samples], text.replace("made", "made perfectly"))) == ["perfectly"]


@pytest.mark.slow
def test_a_repeated_passage_is_timed_each_time(austen, aligned):
    order = [0, 1, 2, 1, 2, 3]
    texts, pieces = zip(*(austen[n] for n in order), strict=True)
    alignment = aligned(pieces, " ".join(text for text, _ in austen[:4]))
    assert_each_word_lies_in_its_clip(alignment, pieces, texts)
    assert unaligned(alignment) == []


@pytest.mark.slow
def test_chapters_may_be_read_in_another_order(two, aligned):
    (a, first), (b, second) = two
    alignment = aligned([second, first], f"{a} {unread(1000)} {b}")
    assert (read(alignment), unaligned(alignment)) == (f"{b} {a}", [unread(1000)])


@pytest.mark.slow
def test_a_word_that_cannot_be_pronounced_is_marked_and_costs_no_other(austen, aligned):
    text, samples = austen[0]
    assert unaligned(aligned([samples], text.replace("Dashwood", "Дэшвуд"))) == ["Дэшвуд"]


@pytest.mark.slow
def test_a_longer_recording_takes_no_more_memory_and_loses_no_word(austen, aligned):
    texts, pieces = zip(*austen, strict=True)
    peaks = []
    for copies in (2, 5):
        tracemalloc.start()
        alignment = aligned(pieces * copies, " ".join(texts * copies))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert [word.position for word in alignment] == list(range(len(alignment.script)))
    assert peaks[1] < 1.2 * peaks[0]


@pytest.mark.slow
def test_the_wrong_text_is_refused_after_a_part_of_the_recording(austen, aligned, monkeypatch):
    monkeypatch.setattr(aligner, "PROBE_AFTER_SECONDS", 10)
    pieces, reached = [samples for _, samples in austen] * 3, []
    with pytest.raises(Mismatch, match=r"the text is not the text of .*book\.wav"):
        aligned(pieces, unread(400), progress=lambda now: reached.append(now.done))
    assert max(reached) < 30


@pytest.mark.slow
def test_a_reading_that_starts_late_is_not_taken_for_the_wrong_text(
    austen, other_talk, aligned, monkeypatch
):
    monkeypatch.setattr(aligner, "PROBE_AFTER_SECONDS", 10)
    texts, pieces = zip(*austen, strict=True)
    text = " ".join(texts)
    assert read(aligned([other_talk] * 2 + list(pieces), f"{text} {unread(400)}")) == text


@pytest.mark.parametrize("seconds", [0.001, 3])
def test_silence_is_not_any_text(aligned, seconds):
    with pytest.raises(Mismatch):
        aligned([np.zeros(int(seconds * SAMPLE_RATE))], "Oh.")
