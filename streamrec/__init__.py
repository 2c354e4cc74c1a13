"""An always-on offline speech recognizer.

for event in streamrec.subscribe("word"):  # from a running daemon
    print(event.text)

recognizer = streamrec.Recognizer()  # or with no daemon
events = recognizer.feed(streamrec.read_audio("talk.flac")) + recognizer.finish()
"""

from typing import TYPE_CHECKING

from streamrec.lazy import lazy_names

if TYPE_CHECKING:
    from streamrec.audio import Converter, read_audio, read_blocks
    from streamrec.config import Config, load_config
    from streamrec.errors import StreamrecError
    from streamrec.events import Event
    from streamrec.recognizer import Recognizer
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
            "load_config": "config",
            "read_audio": "audio",
            "read_blocks": "audio",
            "subscribe": "transport.subscription",
        },
    )

__all__ = [
    "Config",
    "Converter",
    "Event",
    "Recognizer",
    "StreamrecError",
    "load_config",
    "read_audio",
    "read_blocks",
    "subscribe",
]
