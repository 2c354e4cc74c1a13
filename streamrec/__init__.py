"""An always-on offline speech recognizer.

for event in streamrec.subscribe("word"):  # from a running daemon
    print(event.text)

print(streamrec.transcribe("talk.flac").text)  # or with no daemon
"""

from typing import TYPE_CHECKING

from streamrec.files.lazy import lazy_names

__version__ = "0.1.0"

if TYPE_CHECKING:
    from streamrec.audio import Converter, read_audio, read_blocks
    from streamrec.config import Config, load_config
    from streamrec.errors import StreamrecError
    from streamrec.events import Event
    from streamrec.recognizer import Recognizer
    from streamrec.tools.transcription import Transcript, transcribe
    from streamrec.transport.async_subscription import subscribe_async
    from streamrec.transport.subscription import subscribe
else:  # a subscriber needs no NumPy, and a recognizer no ZeroMQ
    __getattr__ = lazy_names(
        __name__,
        {
            "Config": "config",
            "Converter": "audio",
            "Event": "events",
            "Recognizer": "recognizer",
            "StreamrecError": "errors",
            "Transcript": "tools.transcription",
            "load_config": "config",
            "read_audio": "audio",
            "read_blocks": "audio",
            "subscribe": "transport.subscription",
            "subscribe_async": "transport.async_subscription",
            "transcribe": "tools.transcription",
        },
    )

__all__ = [
    "Config",
    "Converter",
    "Event",
    "Recognizer",
    "StreamrecError",
    "Transcript",
    "load_config",
    "read_audio",
    "read_blocks",
    "subscribe",
    "subscribe_async",
    "transcribe",
]
