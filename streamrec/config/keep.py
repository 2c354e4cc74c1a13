"""Settings for keeping the sound that the daemon heard."""

from typing import Annotated

from msgspec import Meta

from streamrec.config.section import PATH, Section


class KeepSettings(Section, frozen=True):
    """Recordings of what the daemon heard, to be corrected and trained on in `streamrec teach`."""

    enabled: Annotated[
        bool, Meta(description="Save each segment of speech with the words heard in it.")
    ] = False
    folder: Annotated[
        str, Meta(description="Where; empty for `$XDG_STATE_HOME/streamrec/heard`.", extra=PATH)
    ] = ""
    max_recordings: Annotated[
        int, Meta(ge=1, le=10_000, description="Past this many, the oldest are deleted.")
    ] = 200
    days: Annotated[
        float, Meta(gt=0, le=3650, description="Recordings older than this are deleted.")
    ] = 7.0
