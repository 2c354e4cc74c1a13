import pytest

from streamrec.files.formats.markup import spoken_text
from streamrec.tools.alignment.script import Break, parse_script

SAID = ["The kettle is on the stove.", "Tea & cake for 2?"]
SUBRIP = """1
00:00:01,000 --> 00:00:03,000
{\\an8}ANN: The kettle
is on

2
00:00:03,000 --> 00:00:04,000
[whistling] the stove.

3
00:00:04,000 --> 00:00:04,500
(sighs)

4
00:00:04,500 --> 00:00:05,000 X1:10 X2:20
- <i>Tea & cake for 2?</i>
"""
WEBVTT = """WEBVTT - a title

STYLE
::cue { color: red }

first
00:01.000 --> 00:03.000 align:start
<v Ann>The kettle is on the stove.

NOTE not said

00:03.500 --> 00:05.000
♪ Tea &amp; cake for 2? ♪
"""
ROLLING = """WEBVTT

00:00:01.000 --> 00:00:03.000
\x20
The<00:00:01.500><c> kettle is on the stove.</c>

00:00:03.000 --> 00:00:05.000
The kettle is on the stove.
Tea<00:00:03.500><c> & cake for 2?</c>
"""
SUBSTATION = """[Script Info]
Title: Tea
[Events]
Dialogue: 0,0:00:01.00,0:00:03.00,Default,,0,0,0,,{\\i1}The kettle\\Nis on the stove.
Dialogue: 0,0:00:03.00,0:00:05.00,Default,,0,0,0,,Tea & cake for 2?
"""
PAGE = """<!DOCTYPE html><html><head><title>Tea</title></head><script>a < b</script>
<p>The <b>kettle</b>
is on<br>the stove.<!-- not said --></p><p>Tea &amp; cake for 2?</html>"""
FORMS = {
    "subrip": SUBRIP,
    "no empty lines": SUBRIP.replace("\n\n", "\n"),
    "webvtt": WEBVTT,
    "rolling": ROLLING,
    "substation": SUBSTATION,
    "sbv": f"0:00:01.000,0:00:03.000\n{SAID[0]}\n\n0:00:03.000,0:00:05.000\n{SAID[1]}",
    "lrc": f"[ti:Tea]\n[00:01.00]{SAID[0]}\n[00:03.00]{SAID[1]}\n",
    "web page": PAGE,
}


@pytest.mark.parametrize("form", FORMS)
def test_only_what_is_spoken_is_left(form):
    assert [line for line in spoken_text(FORMS[form]).split("\n") if line] == SAID


def test_plain_text_keeps_its_numbers_and_brackets():
    text = "1\nAt 10:30 [sic] a < b --> c.\n[00:01] NOTE: so\nit ends\n"
    assert spoken_text(text) == text


def test_a_cue_that_is_only_a_number_is_said():
    text = "1\n00:00:01,000 --> 00:00:02,000\n42\n\n2\n00:00:02,000 --> 00:00:03,000\nok\n"
    assert spoken_text(text).split() == ["42", "ok"]


def test_subtitles_to_align_end_their_sentences_at_marks_and_not_at_cues():
    script = parse_script(SUBRIP)
    assert script.text(0, len(script)) == " ".join(SAID)
    assert [n for n, each in enumerate(script.breaks) if each == Break.SENTENCE] == [5, 10]
