"""Settings of the server for OpenAI's and Vosk's clients."""

from typing import Annotated

from msgspec import Meta

from streamrec.config.section import PATH, Section


class ServeSettings(Section, frozen=True):
    """`streamrec serve`."""

    host: Annotated[
        str, Meta(min_length=1, description="Where it listens. Beyond loopback it needs a token.")
    ] = "127.0.0.1"
    port: Annotated[int, Meta(ge=0, le=65535, description="Its port; 0 for any free one.")] = 2700
    token_file: Annotated[
        str, Meta(description="A file with the token that every client must give.", extra=PATH)
    ] = ""
    origins: Annotated[
        tuple[str, ...],
        Meta(description="Other web sites that may use it, each as `https://HOST[:PORT]`."),
    ] = ()
    detect_language: Annotated[
        bool,
        Meta(description="While `language` is `en`, Whisper detects it in uploads that name none."),
    ] = True
    sample_rate: Annotated[
        int, Meta(ge=1000, le=768_000, description="Of a Vosk client that names no rate.")
    ] = 8000
    max_clients: Annotated[
        int, Meta(ge=1, le=1000, description="How many streams and uploads it takes at once.")
    ] = 32
    max_upload_mb: Annotated[
        float, Meta(ge=0.001, le=1e6, description="The largest upload, in megabytes.")
    ] = 200.0
    longest_upload: Annotated[
        float, Meta(ge=1, le=1e6, description="The most seconds of sound in an upload.")
    ] = 14400.0
    longest_stream: Annotated[
        float, Meta(ge=1, description="The most seconds of sound in a stream; `inf` for no limit.")
    ] = 86400.0
    idle_timeout: Annotated[
        float, Meta(ge=0.1, le=86400, description="Seconds for which a client may send nothing.")
    ] = 60.0
