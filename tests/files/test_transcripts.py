import io

from live import prose
from praatio import textgrid
from rich.cells import cell_len

from streamrec.events import Phone, Utterance, Word
from streamrec.files.transcripts import open_writer


def spoken(text, start=0.0, pace=0.5):
    words = [
        Word(text=each, start=start + pace * n, end=start + pace * (n + 1), confidence=0.9)
        for n, each in enumerate(text.split())
    ]
    return [*words, Utterance(text=text, start=start, end=words[-1].end, confidence=0.9)]


def written(format, events, **options):
    writer = open_writer(format, out := io.StringIO(), "dir/my talk.wav", **options)
    for event in events:
        writer.write(event)
    writer.finish(10)
    return out.getvalue()


def test_text_has_a_line_for_each_utterance():
    events = spoken("hello there") + spoken("bye", 3)
    assert written("text", events) == "hello there\nbye\n"
    assert written("text", spoken("bye"), labelled=True) == "dir/my talk.wav: bye\n"


def test_subtitles_are_numbered_and_timed():
    events = spoken("hello there") + spoken("<b>&", 3599.9996)
    assert written("srt", events[:3]) == "1\n00:00:00,000 --> 00:00:01,000\nhello there\n\n"
    assert written("vtt", events).endswith("2\n01:00:00.000 --> 01:00:00.500\n&lt;b&gt;&amp;\n\n")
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
    assert " ".join(cues_of(spoken(text, pace=0.3))[0]).startswith(f"{first} Then")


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
