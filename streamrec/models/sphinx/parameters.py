"""Reads the parameters of a Sphinx model: its Gaussians, mixture weights and transitions."""

from math import prod
from pathlib import Path

import numpy as np

from streamrec.audio.arrays import Floats
from streamrec.files.binary import BinaryReader, reading, require
from streamrec.models.sphinx.mixtures import COST_STEP_NATS

_BYTE_ORDER_MARK = 0x11223344
_WEIGHT_FLOOR = 1e-7
"""Smaller mixture weights are raised to this value."""
LARGEST_GAUSSIAN = 1e9
"""The limit on a mean or a variance. It is far above any real one, and no score overflows."""
_LARGEST_COUNT = 1e30
"""The limit on a count. It is far above any real one, and no sum overflows."""


def read_gaussians(path: Path) -> Floats:
    """Read the file `means` or `variances`, as [codebook, stream, Gaussian, dimension]."""
    with reading(path, "a file of Sphinx Gaussians") as file:
        _open_s3(file)
        shape = file.ints(3)
        widths = file.ints(shape[1])
        require(len(set(widths)) == 1, "streams of unequal width are not supported")
        values = _values(file, [*shape, widths[0]], LARGEST_GAUSSIAN)
        require(shape[1] * widths[0] % 3 == 0, "it is not of cepstra and their two differences")
        return values


def read_transitions(path: Path) -> Floats:
    """Read probabilities as [matrix, from, to]. The last column is the exit."""
    with reading(path, "a file of Sphinx transition matrices") as file:
        _open_s3(file)
        counts = _values(file, file.ints(3))
        totals = counts.sum(axis=2, keepdims=True)
        require(counts.min() >= 0 and totals.min() > 0, "a state leads nowhere")
        return counts / totals


def read_mixture_weights(path: Path) -> Floats:
    """Read the weights as [senone, stream, Gaussian]."""
    with reading(path, "a file of Sphinx mixture weights") as file:
        _open_s3(file)
        counts = _values(file, file.ints(3))
        require(counts.min() >= 0, "a weight is negative")
        weights = (counts / counts.sum(axis=2, keepdims=True).clip(1e-30)).clip(_WEIGHT_FLOOR)
        return weights / weights.sum(axis=2, keepdims=True)


def read_sendump(path: Path) -> Floats:
    """Read mixture weights that were packed into a byte each, as [senone, stream, Gaussian]."""
    with reading(path, "a Sphinx sendump") as file:
        if file.data[:2] == b"\0\0":
            file.byte_order = ">"
        header = {}
        while length := file.ints(1)[0]:
            name, _, value = bytes(file.take(length)).rstrip(b"\0").partition(b" ")
            header[name] = value
        require(header.get(b"cluster_count", b"0") == b"0", "clustered weights are not supported")
        gaussians, senones = file.ints(2)
        shape = int(header[b"feature_count"]), gaussians, senones
        require(min(shape) > 0, "its sizes disagree")
        packed = file.array("u1", prod(shape)).reshape(shape)
        weight_of_byte = np.exp(-COST_STEP_NATS * np.arange(256)).astype(np.float32)
        return weight_of_byte[packed.transpose(2, 0, 1)]


def _open_s3(file: BinaryReader) -> None:
    """Skip the header, and check the checksum if there is one."""
    header = file.until(b"endhdr\n")
    require(header.startswith(b"s3"), "it has no s3 header")
    if file.ints(1)[0] != _BYTE_ORDER_MARK:
        file.byte_order = ">"
    if b"chksum0" in header:
        start = file.offset
        *words, stored = file.array("u4", (len(file.data) - start) // 4).tolist()
        checksum = 0
        for word in words:
            checksum = ((checksum << 20 | checksum >> 12) + word) & 0xFFFFFFFF
        require(checksum == stored, "its checksum is wrong")
        file.offset = start


def _values(file: BinaryReader, shape: list[int], largest: float = _LARGEST_COUNT) -> Floats:
    require(file.ints(1)[0] == prod(shape) and min(shape) > 0, "its sizes disagree")
    values = file.array("f4", prod(shape)).astype(np.float32).reshape(shape)
    require(
        (abs(values) < largest).all(), "it holds a value that is not a number, or far too large"
    )
    return values
