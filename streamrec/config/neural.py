"""Settings of the neural networks."""

from typing import Annotated, Literal

from msgspec import Meta

from streamrec.config.section import Section


class NeuralSettings(Section, frozen=True):
    """The wav2vec2 and Whisper models."""

    delay: Annotated[
        float,
        Meta(
            ge=0.3,
            le=5,
            description="Seconds that sound waits for what follows in wav2vec2. More means fewer "
            "errors and less CPU.",
        ),
    ] = 1.1
    threads: Annotated[
        int, Meta(ge=1, le=64, description="Cores that the network may use at once.")
    ] = 1
    device: Annotated[
        Literal["cpu", "gpu"],
        Meta(description="Where Whisper runs: `cpu`, or `gpu` if ONNX Runtime finds one."),
    ] = "cpu"
