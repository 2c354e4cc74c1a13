import pytest

from streamrec.errors import TextError
from streamrec.files.text import read_text

TEXT = "café au lait\nsmörgås\n"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_text_reads_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    (tmp_path / "a").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_text(tmp_path / "a") == TEXT


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"RIFF\0\0\0\0WAVE", "not a text file"),
        ("é\n".encode() + "é".encode("cp1252"), "a:2: not readable"),
        ("é\n".encode("cp1252") + "é".encode(), "a:1: not readable"),
        (b"{\\rtf1 hello}", "an RTF document"),
        (b"x" * 101, "larger than the limit"),
    ],
)
def test_what_is_not_text_is_refused(tmp_path, content, message):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(TextError, match=message):
        read_text(tmp_path / "a", max_bytes=100)
