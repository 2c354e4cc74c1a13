"""Settings for many recordings."""

from typing import Annotated, Literal

from msgspec import Meta

from streamrec.config.section import PATH, Section


class TranscribeSettings(Section, frozen=True):
    """`streamrec transcribe`."""

    format: Annotated[
        Literal["text", "jsonl", "srt", "vtt", "ctm", "textgrid"],
        Meta(description="`text`, `jsonl`, `srt`, `vtt`, `ctm` or `textgrid`."),
    ] = "text"
    out_dir: Annotated[
        str,
        Meta(
            description="A folder for a transcript of each recording; empty for standard output.",
            extra=PATH,
        ),
    ] = ""
    skip_existing: Annotated[
        bool, Meta(description="Pass over a recording whose transcript is already there.")
    ] = False
    jobs: Annotated[
        int,
        Meta(ge=0, le=1024, description="How many recordings at once; 0 for one on each core."),
    ] = 1
    scheduler: Annotated[
        str, Meta(description="A Dask cluster to work on instead, as `tcp://HOST:PORT`.")
    ] = ""
    track: Annotated[
        int,
        Meta(ge=0, le=1024, description="A film's sound track, counted from 1; 0 for its default."),
    ] = 0
