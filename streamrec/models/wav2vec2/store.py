"""Downloads and converts a wav2vec2 model once, and opens it."""

from pathlib import Path

from streamrec.models.onnx.hub import WEIGHTS
from streamrec.models.onnx.store import Description, Files, ModelConverter, showing_progress
from streamrec.models.onnx.weights import WeightFile
from streamrec.models.wav2vec2 import checkpoint
from streamrec.models.wav2vec2.architecture import Architecture
from streamrec.models.wav2vec2.session import OnnxSession


class Wav2Vec2Description(Description, frozen=True):
    architecture: Architecture
    letters: dict[str, int]


class Wav2Vec2Converter(ModelConverter[Wav2Vec2Description]):
    name = "wav2vec2"
    extra = "neural"
    version = 1
    files = ("front.onnx", "front.weights", "encoder.onnx", "encoder.weights")
    description = Wav2Vec2Description

    source_files = staticmethod(checkpoint.source_files)
    download = staticmethod(checkpoint.download)

    def convert(self, folder: Path, name: str, quantise: bool) -> tuple[Files, Wav2Vec2Description]:
        from streamrec.models.wav2vec2.convert import convert

        weights = WeightFile(folder / WEIGHTS, checkpoint.WANTED)
        shape = checkpoint.read_architecture(folder, name)
        letters = checkpoint.read_letters(folder, name, shape)
        with showing_progress(name, weights.read, len(weights.names)) as read:
            return convert(shape, read, quantise), Wav2Vec2Description(shape, letters)


def open_session(source: str | Path, threads: int = 1, quantise: bool = True) -> OnnxSession:
    """`source` is a folder, or the name of a model on Hugging Face."""
    folder, description = Wav2Vec2Converter().get(source, quantise)
    return OnnxSession(folder, description.architecture, description.letters, threads)
