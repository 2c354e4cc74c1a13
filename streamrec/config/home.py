"""Settings of the servers that join streamrec to a home."""

import os
import re
from typing import Annotated

from msgspec import Meta

from streamrec.config.section import PATH, Section

NAME_PATTERN = r"[\w-]{1,64}"
"""A daemon's name must be fit for a file's name and for an MQTT topic."""


def name_or_host(name: str) -> str:
    return name or re.sub(r"[^\w-]", "-", os.uname().nodename.partition(".")[0]) or "streamrec"


class NetworkSettings(Section, frozen=True):
    """Events over TCP."""

    keys: Annotated[
        str,
        Meta(description="The folder of keys; empty for ~/.config/streamrec/keys.", extra=PATH),
    ] = ""
    insecure: Annotated[
        bool, Meta(description="Beyond loopback, use no keys: the network hears all that is said.")
    ] = False
    max_clients: Annotated[
        int, Meta(ge=1, le=10_000, description="How many connections each TCP socket serves.")
    ] = 256


class HubSettings(Section, frozen=True):
    """`streamrec hub`."""

    rooms: Annotated[
        tuple[str, ...], Meta(description="The endpoints of the daemons to merge.")
    ] = ()
    same_within: Annotated[
        float,
        Meta(
            ge=0,
            le=60,
            description="A command that two rooms hear within so many seconds counts once.",
        ),
    ] = 2.0
    catch_up: Annotated[
        float,
        Meta(ge=0, le=31_536_000, description="Seconds of the rooms' past to fetch at the start."),
    ] = 3600.0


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
    home_assistant: Annotated[
        str,
        Meta(description="Listen for the commands of the Home Assistant at this address."),
    ] = ""
    token_file: Annotated[
        str, Meta(description="A file with a long-lived access token for it.", extra=PATH)
    ] = ""
    custom_sentences: Annotated[
        str, Meta(description="Its `custom_sentences` folder, or a file from there.", extra=PATH)
    ] = ""
    refresh: Annotated[
        float,
        Meta(
            ge=1, le=86400, description="Seconds between looks for changes that it does not tell."
        ),
    ] = 60.0
    free_text: Annotated[
        bool, Meta(description="With Whisper, transcribe what is no command too.")
    ] = True
    zeroconf: Annotated[
        bool, Meta(description="Beyond loopback, announce the server on the network.")
    ] = True
