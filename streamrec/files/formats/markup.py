"""What is spoken in subtitles, lyrics or a web page, without their numbers, times and tags."""

import html
import re
from collections.abc import Iterator
from itertools import groupby

from streamrec.files.letters import plain_letters
from streamrec.files.marks import ends_sentence

_HEAD_CHARACTERS = 2**16
"""The format is recognised from about this many of the first characters."""
_PUNCTUATED_SHARE = 0.2
"""If this share of the cues ends like a sentence, the other cues are taken to end within one."""

_TIME = r"(?:\d+:)?\d\d?:\d\d(?:[.,:]\d+)?"
_TIMING = re.compile(rf"^[ \t]*(?:{_TIME} *--?> *{_TIME}.*|{_TIME},{_TIME} *)$", re.MULTILINE)
"""Matches the timing line of SubRip, WebVTT or YouTube's SBV."""
_SUBSTATION = re.compile(r"^Dialogue:(?:[^,\n]*,){9}(.*)", re.MULTILINE)
_LYRIC = re.compile(rf"^(?:\[{_TIME}(?: *--> *{_TIME})?\])+(.*)", re.MULTILINE)
"""Matches a line of LRC lyrics, or a segment as Whisper prints it."""
_WORD_TIME = re.compile(rf"<{_TIME}>")
_TAG = re.compile(r"<rt>[^<]*|</?[A-Za-z][^<>]*>|\{\\[^{}]*\}")
_ENDLESS_ENTITY = re.compile(r"&#\d{100,};?")
_UNSPOKEN = re.compile(r"\[[^\[\]]*\]|[♪♫]|^[-–— ]*\([^()]*\) *$", re.MULTILINE)
_SPEAKER = re.compile(r"^ *(?:[-–—](?!\d)|>>)? *(?:[A-Z][A-Z .'\d]{1,30}:(?= |$))?", re.MULTILINE)
_WEB_PAGE = re.compile(r"\s*(?:<\?xml[^>]*>\s*)?<(?:!doctype html|html)\b", re.IGNORECASE)
_HIDDEN = re.compile(r"(?is)<(head|script|style)\b.*?(?:</\1>|\Z)|<!--.*?(?:-->|\Z)|<[!?][^<>]*>")
_BLOCK = re.compile(r"</?(?:p|div|h\d|li|tr|td|blockquote)\b[^<>]*>", re.IGNORECASE)


def spoken_text(text: str) -> str:
    """Extract the spoken text. The format is recognised by the content.

    Plain text keeps its lines, and other formats give paragraphs.
    """
    # This rejoins a word that was hyphenated at the end of a line.
    text = plain_letters(text.replace("\xad\n", ""))
    head = text[: text.find("\n", _HEAD_CHARACTERS) + 1 or None]
    if _WEB_PAGE.match(head):
        blocks = _BLOCK.split(re.sub(r"(?i)<br\b", " <br", _HIDDEN.sub("", text)))
        return "\n\n".join(" ".join(_without_tags(each).split()) for each in blocks)
    if _TIMING.search(head):
        cues = list(_timed_cues(text))
    elif head.startswith("[Script Info]"):
        cues = [
            re.sub(r"\\[Nn]", "\n", cue).replace("\\h", " ") for cue in _SUBSTATION.findall(text)
        ]
    elif 2 * len(_LYRIC.findall(head)) > len(head.strip().replace("\n\n", "\n").split("\n")):
        cues = _LYRIC.findall(text)
    else:
        return text
    if _WORD_TIME.search(head):  # Rolling captions show each line again above the next.
        lines = (line.strip() for cue in cues for line in _said(cue).split("\n"))
        return _joined([line for line, _ in groupby(filter(None, lines))])
    return _joined([said for cue in cues if (said := " ".join(_said(cue).split()))])


def _timed_cues(text: str) -> Iterator[str]:
    """A cue runs from its times to an empty line, or else to the number of the next."""
    *cues, last = _TIMING.split(text)[1:]
    for cue in cues:
        yield re.sub(r"\n *\d+ *\n\Z", "", _until_empty_line(cue))
    yield _until_empty_line(last)


def _until_empty_line(cue: str) -> str:
    body, _, rest = cue.partition("\n\n")
    if body or not rest.strip():
        return body
    body, gap, _ = rest.partition("\n\n")  # The file may have doubled line ends.
    return body if gap or not body.strip().isdigit() else ""


def _said(cue: str) -> str:
    return _SPEAKER.sub("", _UNSPOKEN.sub("", _without_tags(_WORD_TIME.sub("", cue))))


def _without_tags(text: str) -> str:
    return html.unescape(_ENDLESS_ENTITY.sub("", _TAG.sub("", text)))


def _joined(cues: list[str]) -> str:
    ends = [ends_sentence(cue.rpartition(" ")[2]) for cue in cues]
    punctuated = sum(ends) >= _PUNCTUATED_SHARE * len(cues)
    gaps = (" " if punctuated and not end else "\n\n" for end in ends)
    return "".join(cue + gap for cue, gap in zip(cues, gaps, strict=True))
