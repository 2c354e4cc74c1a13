"""The shape of a Whisper network, under the names that its `config.json` uses."""

from typing import Annotated

import msgspec

Size = Annotated[int, msgspec.Meta(ge=1, le=2**17)]

FRAME_SAMPLES = 320
"""The number of samples from one of the encoder's frames to the next."""


class WhisperShape(msgspec.Struct, frozen=True):
    num_mel_bins: Size
    d_model: Size
    encoder_layers: Size
    encoder_attention_heads: Size
    encoder_ffn_dim: Size
    decoder_layers: Size
    decoder_attention_heads: Size
    decoder_ffn_dim: Size
    vocab_size: Size
    max_source_positions: Annotated[int, msgspec.Meta(ge=1500, le=1500)] = 1500
    max_target_positions: Annotated[int, msgspec.Meta(ge=448, le=2**14)] = 448
    alignment_heads: tuple[tuple[int, int], ...] = ()
    """The layer and head of each cross-attention that follows the sound as the text goes on."""
    suppress_tokens: tuple[int, ...] = ()
    """Brackets, musical notes and other tokens with which Whisper would describe sounds."""

    def __post_init__(self) -> None:
        heads = self.decoder_attention_heads
        if self.d_model % self.encoder_attention_heads or self.d_model % heads:
            raise ValueError("d_model is no multiple of the number of heads")
        if not all(
            0 <= a < self.decoder_layers and 0 <= b < heads for a, b in self.alignment_heads
        ):
            raise ValueError("an alignment head does not exist")

    @property
    def timing_heads(self) -> tuple[tuple[int, int], ...]:
        """The heads that time the words. If none are named, the later half of the layers is
        used."""
        layers = range(self.decoder_layers // 2, self.decoder_layers)
        heads = range(self.decoder_attention_heads)
        return self.alignment_heads or tuple((a, b) for a in layers for b in heads)
