import pytest

from streamrec.errors import ConfigError
from streamrec.servers.tokens import read_token


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_a_token_is_the_same_however_it_was_saved(tmp_path, encoding):
    (path := tmp_path / "token").write_bytes("\r\n  a.B-9_=/+ \r\n\r\n".encode(encoding))
    assert read_token(path) == "a.B-9_=/+"


@pytest.mark.parametrize(
    ("text", "reason"),
    [(None, "No such file"), ("\n", "is empty"), ("my secret", "alone"), ("secretå", "ASCII")],
)
def test_a_bad_file_is_named_and_never_quoted(tmp_path, text, reason):
    path = tmp_path / "token"
    if text:
        path.write_text(text)
    with pytest.raises(ConfigError, match=reason) as caught:
        read_token(path)
    assert str(path) in str(caught.value) and "secret" not in str(caught.value).split(": ")[1]


@pytest.mark.parametrize(("mode", "warns"), [(0o600, False), (0o644, True)])
def test_a_token_that_others_can_read_gets_a_warning(tmp_path, caplog, mode, warns):
    (path := tmp_path / "token").write_text("abc")
    path.chmod(mode)
    read_token(path)
    assert ("chmod 600" in caplog.text) == warns
