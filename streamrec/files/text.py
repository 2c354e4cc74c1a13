"""The one reader of text files that people save."""

import codecs
import logging
import re
from pathlib import Path

from streamrec.errors import TextError
from streamrec.files.letters import normalised_text, plain_letters

MAX_BYTES = 64 * 2**20

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_INVISIBLE = re.compile("[\ufeff\u200b\x1a]")
_DOCUMENTS = {b"{\\rtf": "an RTF", b"%PDF-": "a PDF"}
"""Documents that could pass for text. Other kinds are recognised by their zero bytes."""
_FIXED_SPACES = re.compile("[\u00a0\u202f]")

log = logging.getLogger(__name__)


def read_text(path: Path, *, max_bytes: int = MAX_BYTES, legacy: str = "cp1252") -> str:
    """A file's text in NFC, with plain spaces and `\\n` line ends.

    Unicode encodings are recognised. Anything else is read in the code page `legacy`, with a
    warning, since the bytes cannot tell code pages apart.
    """
    try:
        with path.open("rb") as file:
            raw = file.read(max_bytes + 1)
    except OSError as error:
        raise TextError(f"{path}: {error.strerror}") from None
    if len(raw) > max_bytes:
        raise TextError(f"{path}: larger than the limit of {max_bytes:,} bytes")
    for start, kind in _DOCUMENTS.items():
        if raw.startswith(start):
            raise TextError(f"{path}: {kind} document; save it as plain UTF-8 text")
    text = _decode(raw, path, legacy)
    if "\0" in text:
        raise TextError(f"{path}: not a text file; save it as plain UTF-8 text")
    if not text.isascii():
        text = normalised_text(_FIXED_SPACES.sub(" ", text))
    return re.sub("\r+\n?", "\n", _INVISIBLE.sub("", text))


def read_plain_text(path: Path, *, max_bytes: int = MAX_BYTES, legacy: str = "cp1252") -> str:
    """Read a file of words to be spoken, which may have been pasted from a web page or a PDF.

    A path, a password or a model's tokens must keep every character, and so need `read_text`.
    """
    text = plain_letters(read_text(path, max_bytes=max_bytes, legacy=legacy))
    return text if text.isascii() else re.sub("[\x85\u2028\u2029]", "\n", text)


def _decode(raw: bytes, path: Path, legacy: str) -> str:
    encoding = _unicode_encoding(raw)
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        unreadable = TextError(f"{path}:{line}: not readable as text; save the file as UTF-8")
        # Valid multi-byte UTF-8 beside invalid bytes is a mix that no one encoding reads.
        if encoding != "utf-8" or b"\0" in raw or _is_mostly_utf8(raw):
            raise unreadable from None
    try:
        text = raw.decode(legacy)
        text.encode()  # A file may name its own encoding, and not every codec is a code page.
    except (UnicodeError, LookupError):
        raise unreadable from None
    log.warning("%s:%d: not UTF-8, so read as %s; if wrong, save it as UTF-8", path, line, legacy)
    return text


def _is_mostly_utf8(raw: bytes) -> bool:
    """A code page's bytes can be valid UTF-8 by chance, but only a few of them."""
    text = raw.decode(errors="replace")
    return len(text) - len(text.encode("ascii", "ignore")) >= 2 * text.count("\ufffd")


def _unicode_encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Unmarked UTF-16 of a Latin script has a zero in nearly every other byte.
    head = raw[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
