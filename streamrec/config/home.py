"""Settings of the servers that join streamrec to a home."""

from typing import Annotated

from msgspec import Meta

from streamrec.config.section import Section


class WyomingSettings(Section, frozen=True):
    """`streamrec wyoming`."""

    uri: Annotated[
        str, Meta(description="Where it listens, as `tcp://HOST:PORT` or `unix://PATH`.")
    ] = "tcp://127.0.0.1:10300"
    max_clients: Annotated[
        int, Meta(ge=1, le=1000, description="How many clients may be connected at once.")
    ] = 32
    idle_timeout: Annotated[
        float,
        Meta(ge=0.1, le=86400, description="Seconds that a client may take to send a message."),
    ] = 60.0
    longest_speech: Annotated[
        float, Meta(ge=1, le=3600, description="The most seconds of sound in one transcript.")
    ] = 600.0
