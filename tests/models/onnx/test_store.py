"""What holds for every converter. Each kind's own files and downloads are tested in its folder."""

import zlib
from pathlib import Path

import pytest

from streamrec.models.neural import encoder, layers
from streamrec.models.neural.store import EncoderConverter
from streamrec.models.onnx import graph, weights, writer
from streamrec.models.wav2vec2 import convert as wav2vec2
from streamrec.models.wav2vec2.store import Wav2Vec2Converter
from streamrec.models.whisper import convert as whisper
from streamrec.models.whisper.store import WhisperConverter


@pytest.mark.parametrize(
    ("converter", "modules", "version", "checksum"),
    [
        (Wav2Vec2Converter, (wav2vec2, graph, weights, writer), 1, 2614634506),
        (WhisperConverter, (whisper, graph, weights, writer), 1, 874468488),
        (EncoderConverter, (encoder, layers), 1, 2461636039),
    ],
)
def test_a_change_to_a_converter_comes_with_a_new_version(converter, modules, version, checksum):
    """If what it writes has changed, raise its `version`. Then put the new checksum here."""
    source = b"".join(Path(each.__file__).read_bytes() for each in modules)
    assert (converter.version, zlib.crc32(source)) == (version, checksum)
