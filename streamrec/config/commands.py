"""Settings of grammars and wake phrases."""

from typing import Annotated

from msgspec import Meta

from streamrec.config.section import NAME_OR_PATH, Section


class CommandSettings(Section, frozen=True):
    """Grammars and wake phrases."""

    pause: Annotated[
        float,
        Meta(ge=0, le=10, description="Seconds of silence that end a sentence that could go on."),
    ] = 1.0
    timeout: Annotated[
        float, Meta(gt=0, le=600, description="Seconds to wait for speech after a wake phrase.")
    ] = 5.0
    longest_command: Annotated[
        float, Meta(ge=1, le=120, description="Longer speech, in seconds, is never a command.")
    ] = 15.0
    longest_dictation: Annotated[
        float, Meta(ge=1, le=86400, description="The most seconds dictated after a wake phrase.")
    ] = 60.0
    wake_model: Annotated[
        str,
        Meta(
            extra=NAME_OR_PATH,
            description="Spots wake phrases; empty for `model`, or `en-us` if that is neural.",
        ),
    ] = ""
