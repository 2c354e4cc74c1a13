"""The head as PyTorch trains it. `models.neural.head_network` computes the same on a stream."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from streamrec.models.neural.head import FRAMES_PER_STEP, HeadShape


class TrainableHead(nn.Module):
    def __init__(self, shape: HeadShape, units: int) -> None:
        super().__init__()
        self.embed = nn.Linear(FRAMES_PER_STEP * shape.inputs, shape.width)
        self.layers = nn.ModuleList(_Layer(shape) for _ in range(shape.layers))
        self.norm = nn.LayerNorm(shape.width)
        self.output = nn.Linear(shape.width, FRAMES_PER_STEP * units)

    def forward(self, features: Tensor) -> Tensor:
        """Standardised features [example, frame, channel] to log-posteriors [example, frame, unit].

        No step depends on a later one, so padding at the end changes nothing before it.
        """
        examples, frames, _ = features.shape
        rows = self.embed(features.reshape(examples, frames // FRAMES_PER_STEP, -1))
        for layer in self.layers:
            rows = layer(rows)
        logits = self.output(self.norm(rows)).reshape(examples, frames, -1)
        return logits.log_softmax(-1)


class _Layer(nn.Module):
    """A causal depthwise convolution and a feed-forward layer, with one residual around both."""

    def __init__(self, shape: HeadShape) -> None:
        super().__init__()
        taps = torch.randn(shape.kernel, shape.width) * 0.2
        taps[-1] += 0.7
        self.taps = nn.Parameter(taps)
        self.norm = nn.LayerNorm(shape.width)
        self.expand = nn.Linear(shape.width, shape.inner)
        self.contract = nn.Linear(shape.inner, shape.width)

    def forward(self, rows: Tensor) -> Tensor:
        hidden = functional.gelu(self.expand(self.norm(self._convolve(rows))), approximate="tanh")
        return rows + self.contract(hidden)

    def _convolve(self, rows: Tensor) -> Tensor:
        """It is written in two dimensions, whose kernel needs no transposed copy of the rows."""
        kernel, width = self.taps.shape
        image = functional.pad(rows, (0, 0, kernel - 1, 0)).unsqueeze(1).permute(0, 3, 1, 2)
        filters = self.taps.T.reshape(width, 1, 1, kernel)
        return functional.conv2d(image, filters, groups=width).permute(0, 2, 3, 1).squeeze(1)
