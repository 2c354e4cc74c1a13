"""Settings of the front end, the detector and the search."""

from typing import Annotated

from msgspec import Meta

from streamrec.config.section import PATH, Section


class DetectorSettings(Section, frozen=True):
    """The word detector."""

    model: Annotated[
        str,
        Meta(
            description="A file from `train detector`; empty for the built-in detector.", extra=PATH
        ),
    ] = ""
    pause: Annotated[
        float, Meta(ge=0.1, le=5, description="Seconds of silence that end an utterance.")
    ] = 0.4


class SearchSettings(Section, frozen=True):
    """The beam search. Each model has its own values, which 0 leaves alone."""

    beam: Annotated[
        float, Meta(ge=0, le=1e4, description="How far behind the best a path may fall, in nats.")
    ] = 0.0
    max_tokens: Annotated[
        int, Meta(ge=0, le=1_000_000, description="The most HMMs kept alive in a frame.")
    ] = 0
    lm_weight: Annotated[
        float, Meta(ge=0, le=100, description="The language model's weight against the sound.")
    ] = 0.0
