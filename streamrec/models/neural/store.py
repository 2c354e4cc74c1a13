"""Packs the weights of the encoder and of a head for the kernels once, and opens them."""

import io
import zlib
from pathlib import Path

import numpy as np

from streamrec.errors import ModelError
from streamrec.files.cache import cached
from streamrec.models.neural.encoder import BlockEncoder, pack_encoder
from streamrec.models.neural.head import Head
from streamrec.models.neural.head_network import HeadNetwork, pack_head
from streamrec.models.neural.layers import PANEL, Layers
from streamrec.models.onnx.store import Description, Files, ModelConverter
from streamrec.models.whisper import checkpoint
from streamrec.models.whisper.architecture import WhisperShape
from streamrec.models.whisper.names import REPOSITORIES, source_of

DEFAULT_ENCODER = REPOSITORIES["whisper"]

_FILE = "encoder.npy"
"""It holds one record with a field for each packed array, so that all can be mapped at once."""
_MAX_HEADER_BYTES = 2**20


class EncoderDescription(Description, frozen=True):
    shape: WhisperShape
    weights_checksum: str
    """The checksum of one of the original tensors, which tells a fine-tuned encoder apart."""


class EncoderConverter(ModelConverter[EncoderDescription]):
    name = "block-encoder"
    extra = "neural"
    version = 1
    files = (_FILE,)
    description = EncoderDescription
    needs_runtime = False

    source_files = staticmethod(checkpoint.source_files)
    download = staticmethod(checkpoint.download)

    def convert(self, folder: Path, name: str, quantise: bool) -> tuple[Files, EncoderDescription]:
        shape, _, weights, _ = checkpoint.read_checkpoint(folder)
        widths = shape.num_mel_bins, shape.d_model // shape.encoder_attention_heads
        if any(width % PANEL for width in (*widths, shape.encoder_ffn_dim)):
            raise ModelError(f"{name}: the encoder's widths must be multiples of {PANEL}")
        packed = pack_encoder(shape, weights)
        fields = [(key, array.dtype, array.shape) for key, array in packed.items()]
        np.save(file := io.BytesIO(), np.array(tuple(packed.values()), fields), allow_pickle=False)
        last = f"model.encoder.layers.{shape.encoder_layers - 1}.fc2.weight"
        checksum = zlib.crc32(weights(last, shape.d_model, shape.encoder_ffn_dim).tobytes())
        return {_FILE: file.getvalue()}, EncoderDescription(shape, f"{checksum:08x}")


def encoder_source(model: str) -> str:
    """The form in which a head stores the name or the folder of its Whisper model."""
    source = source_of(model)
    return source if isinstance(source, str) else str(source.absolute())


def open_encoder(source: str) -> BlockEncoder:
    """`source` is the absolute path of a Whisper model's folder, or a name on Hugging Face."""
    path = Path(source)
    if path.is_absolute() and not path.is_dir():
        raise ModelError(f"{source}: the encoder's folder is gone; put the Whisper model back")
    folder, found = EncoderConverter().get(path if path.is_absolute() else source)
    record = np.asarray(np.load(folder / _FILE, "r", max_header_size=_MAX_HEADER_BYTES))
    packed = {name: record[name] for name in record.dtype.names or ()}
    return BlockEncoder(found.shape, Layers(packed), found.weights_checksum)


def open_networks(head: Head, blank_penalty: float = 0.0) -> tuple[BlockEncoder, HeadNetwork]:
    wanted = head.description
    encoder = open_encoder(wanted.encoder)
    if (encoder.checksum, encoder.channels) != (wanted.encoder_checksum, wanted.shape.inputs):
        raise ModelError(
            f"{head.folder}: {wanted.encoder} is no longer the model that this head was trained "
            "on; train the head again"
        )
    key: list[Path | str] = [head.weights_path, repr(wanted.tensor_shapes())]
    packed = cached("head", key, lambda: pack_head(wanted.shape, head.read_weights()))
    return encoder, HeadNetwork(wanted.shape, Layers(packed), blank_penalty)
