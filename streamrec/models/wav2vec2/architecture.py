"""The shape of a wav2vec2 network, under the names that its `config.json` uses."""

import math
from typing import Annotated, Literal

import msgspec

Size = Annotated[int, msgspec.Meta(ge=1, le=65536)]
Sizes = Annotated[tuple[Size, ...], msgspec.Meta(min_length=1, max_length=16)]


class Architecture(msgspec.Struct, frozen=True):
    """A field that the file leaves out has the value of the base model, as in `transformers`."""

    conv_dim: Sizes = (512,) * 7
    conv_kernel: Sizes = (10, 3, 3, 3, 3, 2, 2)
    conv_stride: Sizes = (5, 2, 2, 2, 2, 2, 2)
    conv_bias: bool = False
    feat_extract_norm: Literal["group", "layer"] = "group"
    feat_extract_activation: Literal["gelu"] = "gelu"
    num_conv_pos_embeddings: Size = 128
    num_conv_pos_embedding_groups: Size = 16
    hidden_size: Size = 768
    intermediate_size: Size = 3072
    hidden_act: Literal["gelu"] = "gelu"
    num_hidden_layers: Size = 12
    num_attention_heads: Size = 12
    do_stable_layer_norm: bool = False
    layer_norm_eps: float = 1e-5
    vocab_size: Size = 32
    pad_token_id: int = 0
    do_normalize: bool = True
    """Whether the sound is scaled to unit variance. This comes from `preprocessor_config.json`."""

    def __post_init__(self) -> None:
        if not len(self.conv_dim) == len(self.conv_kernel) == len(self.conv_stride):
            raise ValueError("conv_dim, conv_kernel and conv_stride differ in length")
        if self.hidden_size % self.num_attention_heads:
            raise ValueError("hidden_size is no multiple of num_attention_heads")

    @property
    def head_size(self) -> int:
        return self.hidden_size // self.num_attention_heads

    @property
    def frame_samples(self) -> int:
        """The number of samples from one frame to the next."""
        return math.prod(self.conv_stride)

    @property
    def frame_width(self) -> int:
        """The number of samples that one frame's features depend on."""
        width = 1
        for kernel, stride in zip(self.conv_kernel[::-1], self.conv_stride[::-1], strict=True):
            width = (width - 1) * stride + kernel
        return width

    @property
    def position_reach(self) -> int:
        """The number of earlier frames that the position embedding of a frame depends on."""
        return self.num_conv_pos_embeddings // 2
