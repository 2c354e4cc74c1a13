"""Tells the user that dictation has started, stopped or failed: by a notification, or a tone."""

import html
import logging
import shutil
import subprocess
import threading
from typing import Literal

import numpy as np

from streamrec.audio.arrays import SAMPLE_RATE
from streamrec.audio.wav import wav_bytes
from streamrec.config.desktop import TypingSettings
from streamrec.desktop.tools import TIMEOUT_SECONDS, Environment
from streamrec.files.logs import describe

Cue = Literal["started", "stopped", "failed"]

_TITLES = {"started": "Dictating", "stopped": "Dictation stopped", "failed": "Cannot dictate"}
_PITCHES_HZ = {"started": 880, "stopped": 587, "failed": 220}
_TONE_SECONDS = 0.08
"""The length of a tone. It is too short for the recognizer to make a word of it."""
_TONE_LEVEL = 0.15
"""The amplitude of a tone, as a share of full scale. It is faint for the same reason."""
_PLAYERS = (["paplay"], ["pw-play", "-"], ["aplay", "--quiet"])

log = logging.getLogger(__name__)


def give_cue(
    cue: Cue, settings: TypingSettings, environment: Environment, detail: str = ""
) -> None:
    """Show a notification and play a tone, as the settings ask. This neither waits nor raises."""
    if settings.notify:
        # The hint makes a notification replace the previous one. Its body is read as markup.
        line = ["notify-send", "--app-name=streamrec", "--icon=audio-input-microphone"]
        line += ["--hint=string:x-canonical-private-synchronous:streamrec"]
        line += ["--hint=int:transient:1", "--expire-time=1500"] * (cue != "failed")
        _start([*line, "--", _TITLES[cue], html.escape(detail, quote=False)], b"", environment)
    if settings.sound:
        time = np.arange(round(_TONE_SECONDS * SAMPLE_RATE)) / SAMPLE_RATE
        tone = _TONE_LEVEL * np.hanning(len(time)) * np.sin(2 * np.pi * _PITCHES_HZ[cue] * time)
        player = next((each for each in _PLAYERS if shutil.which(each[0])), _PLAYERS[0])
        _start(player, wav_bytes(tone.astype(np.float32)), environment)


def _start(line: list[str], content: bytes, environment: Environment) -> None:
    def run() -> None:
        try:
            done = subprocess.run(
                line, input=content, env=environment, capture_output=True, timeout=TIMEOUT_SECONDS
            )
            problem = done.stderr.decode(errors="replace").strip() if done.returncode else ""
        except subprocess.TimeoutExpired:
            problem = "it did not finish"
        except OSError as error:
            problem = describe(error)
        if problem:
            log.warning("no cue from %s: %s", line[0], problem)

    threading.Thread(target=run, name="cue", daemon=True).start()
