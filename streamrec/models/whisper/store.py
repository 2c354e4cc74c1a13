"""Downloads and converts a Whisper model once, and opens it."""

from pathlib import Path

from streamrec.errors import ModelError
from streamrec.files.lazy import needs_extra
from streamrec.models.onnx.runtime import CPU, choose_provider
from streamrec.models.onnx.store import Description, Files, ModelConverter, showing_progress
from streamrec.models.whisper import checkpoint
from streamrec.models.whisper.architecture import WhisperShape
from streamrec.models.whisper.network import WhisperNetwork
from streamrec.models.whisper.tokens import TokenTable


class WhisperDescription(Description, frozen=True):
    shape: WhisperShape


class WhisperConverter(ModelConverter[WhisperDescription]):
    name = "whisper"
    extra = "whisper"
    version = 1
    files = ("encoder.onnx", "encoder.weights", "decoder.onnx", "decoder.weights", "tokens.txt")
    description = WhisperDescription

    source_files = staticmethod(checkpoint.source_files)
    download = staticmethod(checkpoint.download)

    def convert(self, folder: Path, name: str, quantise: bool) -> tuple[Files, WhisperDescription]:
        from streamrec.models.whisper.convert import convert

        shape, tokens, weights, tensors = checkpoint.read_checkpoint(folder)
        with showing_progress(name, weights, tensors) as read:
            files = {**convert(shape, read, quantise), "tokens.txt": "\n".join(tokens).encode()}
        return files, WhisperDescription(shape)


def open_whisper(
    source: str | Path, threads: int = 1, gpu: bool = False, quantise: bool = True
) -> WhisperNetwork:
    """`source` is a folder, or the name of a model on Hugging Face."""
    with needs_extra(WhisperConverter.extra, ModelError):
        provider = choose_provider(gpu)
    quantise &= provider == CPU  # The 8-bit products have no kernel for a GPU.
    folder, description = WhisperConverter().get(source, quantise)
    tokens = TokenTable((folder / "tokens.txt").read_text("utf-8").split("\n"))
    return WhisperNetwork(folder, description.shape, tokens, threads, provider)
