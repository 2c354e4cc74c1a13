import io
import itertools
import os
import random
import re
import tracemalloc
from pathlib import Path

import av
import pytest
from live import prose
from praatio import textgrid
from rich.cells import cell_len

from streamrec.events import Phone, Utterance, Word
from streamrec.files.formats.transcripts import open_writer


def spoken(text, start=0.0, pace=0.5):
    words = [
        Word(text=each, start=start + pace * n, end=start + pace * (n + 1), confidence=0.9)
        for n, each in enumerate(text.split())
    ]
    return [*words, Utterance(text=text, start=start, end=words[-1].end, confidence=0.9)]


def written(format, events, duration=10, **options):
    writer = open_writer(format, out := io.StringIO(), "dir/my talk.wav", **options)
    for event in events:
        writer.write(event)
    writer.finish(duration)
    return out.getvalue()


def test_text_has_a_line_for_each_utterance():
    events = spoken("hello there") + spoken("bye", 3)
    assert written("text", events) == "hello there\nbye\n"
    assert written("text", spoken("bye"), labelled=True) == "dir/my talk.wav: bye\n"


def test_subtitles_are_numbered_and_timed():
    events = spoken("hello there") + spoken("<b>&", 3599.9996)
    assert written("srt", events[:3]) == "1\n00:00:00,000 --> 00:00:01,000\nhello there\n\n"
    assert written("vtt", events, 4000).endswith(
        "2\n01:00:00.000 --> 01:00:01.000\n&lt;b&gt;&amp;\n\n"
    )
    assert written("vtt", []) == "WEBVTT\n\n"


def test_speech_without_a_pause_is_cut_into_readable_cues():
    text = " ".join(f"word{n}" for n in range(200))
    cues = [c.split("\n")[2:] for c in written("srt", spoken(text, pace=0.2)).strip().split("\n\n")]
    assert " ".join(line for cue in cues for line in cue) == text
    assert all(len(cue) <= 2 and max(map(len, cue)) <= 42 for cue in cues)


def cues_of(events, **options):
    return [cue.split("\n")[2:] for cue in written("srt", events, **options).strip().split("\n\n")]


def test_a_late_mark_is_shown_wherever_the_text_can_still_change_and_ctm_stays_bare():
    events = prose("Well hello Ann", "Well, hello Ann.")
    assert written("text", events, prose=True) == "Well hello Ann.\n"
    assert cues_of(events, prose=True) == [["Well, hello Ann."]]
    assert '"Well, hello Ann."' in written("textgrid", events, prose=True)
    assert written("ctm", events, prose=True).split()[4::6] == ["well", "hello", "ann"]


def test_a_full_cue_of_prose_ends_with_a_sentence_but_not_with_a_title():
    first = "We came home late that night."
    second = "Then Mr. Smith told us the whole story of the ship and its crew."
    events = prose(text := f"{first} {second}", text)
    assert [" ".join(cue) for cue in cues_of(events, prose=True)] == [first, second]


def times_of(events, duration=1000, **options):
    clocks = re.findall(r"00:(\d\d):(\d\d),(\d+)", written("srt", events, duration, **options))
    times = [60 * int(minutes) + float(f"{whole}.{rest}") for minutes, whole, rest in clocks]
    return list(zip(times[::2], times[1::2], strict=True))


def test_a_brief_cue_stays_for_a_second_or_until_the_next_or_the_end():
    events = spoken("yes", 1, 0.2) + spoken("no", 5, 0.2) + spoken("maybe", 5.75, 0.2)
    assert times_of(events, duration=6.5) == [(1, 2), (5, 5.75), (5.75, 6.5)]


def test_talk_without_marks_is_broken_where_the_speaker_paused():
    first, second = (
        "we came home late that night and",
        "then he told us the whole story of the ship",
    )
    events = spoken(first, pace=0.3)[:-1] + spoken(f"{second} and its crew", 2.4, 0.3)
    assert " ".join(cues_of(events)[0]) == first


def test_a_sentence_too_brief_for_a_cue_shares_one_and_a_line_ends_at_a_comma():
    text = "No. That is not it. When we came home that night, he told us the whole story."
    assert cues_of(prose(text, text), prose=True) == [
        ["No. That is not it."],
        ["When we came home that night,", "he told us the whole story."],
    ]


@pytest.mark.parametrize("seed", range(5))
def test_any_talk_gives_cues_in_order_that_fit_and_never_flash_by(seed):
    chance, events, now = random.Random(seed), [], 0.0
    for _ in range(300):
        start = now + chance.choices([0, 0.2, 0.6, 2], [30, 4, 2, 1])[0]
        now = start + chance.uniform(0.1, 0.6)
        text = "x" * chance.randint(1, 12) + chance.choices(["", ",", "."], [10, 1, 1])[0]
        events.append(Word(text=text, start=start, end=now, confidence=1))
    cues, times = cues_of(events, prose=True), times_of(events, prose=True)
    assert " ".join(line for cue in cues for line in cue) == " ".join(e.text for e in events)
    assert all(len(cue) <= 2 and max(map(len, cue)) <= 42 for cue in cues)
    assert all(0.998 <= end - start <= 6.001 for start, end in times)
    assert all(before[1] <= after[0] for before, after in itertools.pairwise(times))


@pytest.mark.parametrize("format", ["srt", "vtt"])
def test_ffmpeg_finds_no_markup_in_any_text(format):
    texts = ["<b>bold</b>", "a --> b", "one\n\n2\r\rthree", "x < y", "<font color=red>", "&lt;"]
    texts += [r"{\an8}up", r"C:\New"] * (format == "srt")  # WebVTT gives these no meaning
    events = [Word(text=t, start=3 * n, end=3 * n + 1, confidence=1) for n, t in enumerate(texts)]
    with av.open(io.BytesIO(written(format, events).encode())) as subtitles:
        packets = [packet for packet in subtitles.demux() if packet.size]
        shown = [packet.decode()[0].ass.decode().split(",", 8)[8] for packet in packets]
    plain = str.maketrans({"‹": "<", "›": ">", "｛": "(", "｝": ")", "→": "-->", "\u2060": ""})
    assert not any("{" in each or "\\New" in each for each in shown)
    assert [each.translate(plain) for each in shown] == [
        text.replace("\n\n", r"\N").replace("\r", " ").replace("{", "(").replace("}", ")")
        for text in texts
    ]


@pytest.mark.parametrize("format", ["srt", "textgrid"])
def test_a_writer_holds_on_to_no_more_of_a_long_recording(format):
    with Path(os.devnull).open("w") as out:
        writer = open_writer(format, out, "talk")
        for start in range(0, 12000, 4):
            for event in spoken("one two three", start):
                writer.write(event)
            if start == 10000:
                tracemalloc.start()
        held = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        writer.finish(12000)
    assert held < 100_000


def test_chinese_cues_have_no_spaces_and_fit_the_screen():
    words = "今天天气 非常好， 我们一起 去公园吧。 " * 8
    events = prose(words, text := words.replace(" ", ""))
    lines = [line for cue in cues_of(events, prose=True) for line in cue]
    assert "".join(lines) == text
    assert 30 < max(map(cell_len, lines)) <= 42
    assert written("text", events, prose=True) == f"{text}\n"


def test_thai_keeps_the_space_between_its_clauses():
    whole = "สวัสดีครับ ขอบคุณ"
    assert cues_of(prose("สวัสดี ครับ ขอบ คุณ", whole), prose=True) == [[whole]]


def test_the_words_of_other_models_are_parted_by_spaces_in_any_script():
    assert written("text", spoken("你好 世界")) == "你好 世界\n"
    assert cues_of(spoken("你好 世界")) == [["你好 世界"]]


def test_ctm_has_six_fields_whatever_the_file_is_called():
    assert written("ctm", spoken("hello", 1.25)) == "my_talk 1 1.25 0.50 hello 0.90\n"


def test_praatio_reads_the_textgrid(tmp_path):
    events = [*spoken('say "två"', 1), Phone(text="S", start=1, end=1.2)]
    (path := tmp_path / "a.TextGrid").write_text(written("textgrid", events, top_tier="sentences"))
    grid = textgrid.openTextgrid(str(path), includeEmptyIntervals=True, reportingMode="error")
    assert grid.tierNames == ("sentences", "words", "phones")
    words = [tuple(entry) for entry in grid.getTier("words").entries]
    assert words == [(0, 1, ""), (1, 1.5, "say"), (1.5, 2, '"två"'), (2, 10, "")]
