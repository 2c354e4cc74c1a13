"""What holds for every converter. Each kind's own files and downloads are tested in its folder."""

import zlib
from pathlib import Path

import pytest
from tiny_wav2vec2 import write_checkpoint

from streamrec.models.onnx import graph, writer
from streamrec.models.wav2vec2 import convert as wav2vec2
from streamrec.models.wav2vec2.store import Wav2Vec2Converter
from streamrec.models.whisper import convert as whisper
from streamrec.models.whisper.store import WhisperConverter


@pytest.mark.parametrize(
    ("converter", "module", "version", "checksum"),
    [
        (Wav2Vec2Converter, wav2vec2, 1, 3457425682),
        (WhisperConverter, whisper, 1, 3952138154),
    ],
)
def test_a_change_to_a_converter_comes_with_a_new_version(converter, module, version, checksum):
    """If what it writes has changed, raise its `version`. Then put the new checksum here."""
    source = b"".join(Path(each.__file__).read_bytes() for each in (module, graph, writer))
    assert (converter.version, zlib.crc32(source)) == (version, checksum)


def test_a_model_is_converted_again_when_a_further_file_changes(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    model, further, folders = write_checkpoint(tmp_path / "model"), tmp_path / "further", []
    for content in ("one", "two", "one"):
        further.write_text(content)
        folders.append(Wav2Vec2Converter().get(model, also=[further])[0])
    assert folders[0] == folders[2] != folders[1]
