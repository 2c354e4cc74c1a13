import pytest

from streamrec.language.grammar import Grammar


@pytest.fixture
def load(tmp_path):
    """Loads a grammar from its text, with further files beside it."""

    def load(text, name="sentences.ini", beside=None, **options):
        for relative, content in {name: text, **(beside or {})}.items():
            path = tmp_path / relative
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return Grammar(tmp_path / name, **options)

    return load
