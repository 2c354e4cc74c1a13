"""Settings of the neural scorer."""

from typing import Annotated

from msgspec import Meta

from streamrec.config.section import Section


class NeuralSettings(Section, frozen=True):
    """The wav2vec2 models."""

    delay: Annotated[
        float,
        Meta(
            ge=0.3,
            le=5,
            description="Seconds that sound waits for what follows. More means fewer errors and "
            "less CPU.",
        ),
    ] = 1.1
    threads: Annotated[
        int, Meta(ge=1, le=64, description="Cores that the network may use at once.")
    ] = 1
