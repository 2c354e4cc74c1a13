"""A neural head with seeded random weights, on any Whisper model."""

import numpy as np

from streamrec.models.neural.head import HeadDescription, HeadShape, save_head
from streamrec.models.neural.store import open_encoder


def write_head(folder, encoder, symbols="abcdefgh", **changes):
    found = open_encoder(str(encoder))
    fields = {
        "encoder": str(encoder),
        "encoder_checksum": found.checksum,
        "language": "sv",
        "has_phones": False,
        "symbols": tuple(symbols),
        "shape": HeadShape(found.channels, width=32, inner=48, layers=2),
    }
    description, random = HeadDescription(**fields | changes), np.random.default_rng(0)
    weights = {
        name: np.float32(name.endswith(("norm.weight", "deviation")) + random.normal(0, 0.1, shape))
        for name, shape in description.tensor_shapes().items()
    }
    save_head(folder, description, weights)
    return folder
