"""A user's plugin. It notes each word, and never gets past the word `stuck_at`."""

import os
import threading
from pathlib import Path

TYPES = ["word"]


def run(events, file: Path, stuck_at: str = ""):
    assert os.environ["STREAMREC_CONTROL"].endswith(".control")
    for event in events:
        with file.open("a") as diary:
            print(os.environ["STREAMREC_NAME"], event.text, file=diary)
        if event.text == stuck_at:
            threading.Event().wait()
