"""A microphone that reconnects by itself, and accounts for every second that it missed."""

import json
import logging
import os
import select
import signal
import subprocess
import time
from collections import deque
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from streamrec.audio.arrays import SAMPLE_RATE, Samples
from streamrec.audio.capture import PROGRAM, STALL_SECONDS, clock
from streamrec.audio.choice import ALSA_DEFAULT, DEFAULT_DEVICE
from streamrec.audio.convert import Converter
from streamrec.audio.ring import Ring
from streamrec.audio.sound_server import SYSTEM, is_monitor
from streamrec.audio.source import Loss
from streamrec.config.service import AudioSettings
from streamrec.errors import AudioError, ConfigError

_NO_ANSWER = "the sound server does not answer"
_SLOW_OPEN_SECONDS = 5.0
"""If opening the device takes longer than this, a problem is reported."""
_HUNG_OPEN_SECONDS = 15.0
"""If the capture process says nothing for this long, it is killed."""
_RESPAWN_SECONDS = 1.0
"""The least time between two starts of a capture process that keeps failing."""
_LONGEST_READ_SECONDS = 0.25
"""A backlog is read in blocks of at most this length."""
_RING_MARGIN_SECONDS = 1.0
"""The ring has this much spare room, because the writer goes on while a block is copied out."""

log = logging.getLogger(__name__)


class Device(NamedTuple):
    number: int
    name: str
    rate: int
    channels: int
    default: bool


def list_devices() -> list[Device]:
    """The devices that can record."""
    return list_inputs()[0]


def list_inputs() -> tuple[list[Device], list[Device]]:
    """The devices that can record, and the monitors of what is being played."""
    try:
        done = subprocess.run(PROGRAM, capture_output=True, timeout=_HUNG_OPEN_SECONDS)
        report = json.loads(done.stdout)
    except subprocess.TimeoutExpired:
        raise AudioError(f"{_NO_ANSWER}; restart it") from None
    except ValueError:
        reason = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        remedy = "check ALSA's settings with `arecord -L`"
        raise AudioError(f"PortAudio failed: {reason or 'it crashed'}; {remedy}") from None
    if "problem" in report:
        raise AudioError(report["problem"])
    keys = ("index", *Device._fields[1:])
    devices = [Device(*map(each.get, keys)) for each in report["devices"]]
    monitors = [device for device in devices if is_monitor(device.name)]
    return [device for device in devices if device not in monitors], monitors


class _Capture:
    """The sound of one opening of the device, from the ring buffer."""

    def __init__(self, memory: int, rate: int, channels: int, channel: int) -> None:
        self.rate = rate
        self.written = 0
        self.losses: deque[tuple[int, Loss]] = deque()
        self.converter = Converter(rate, channels, channel)
        self._ring = Ring(memory, 2 * channels)
        self._position = 0

    @property
    def backlog(self) -> float:
        return (self.written - self._position) / self.rate

    def take(self) -> Samples | Loss | None:
        if self.losses and self.losses[0][0] <= self._position:
            return self.losses.popleft()[1]
        if self.backlog > self._ring.capacity / self.rate - _RING_MARGIN_SECONDS:
            loss = Loss(round(self.backlog * SAMPLE_RATE), "overload")
            self._position = self.written
            return loss
        end = self.losses[0][0] if self.losses else self.written
        count = min(end - self._position, round(_LONGEST_READ_SECONDS * self.rate))
        if not count:
            return None
        frames = np.frombuffer(self._ring.read(self._position, count), np.int16)
        self._position += count
        return self.converter.push(frames)


class Microphone:
    """A `Source`. With `must_exist`, a device that is unknown at first is an error."""

    live = True

    def __init__(
        self, name: str, settings: AudioSettings, channel: int = 0, *, must_exist: bool = False
    ) -> None:
        self.converter: Converter | None = None
        """The converter that was made when the device was last opened."""
        self.flowing = False
        self.problem = ""
        self.description = self._opened = ""
        self._must_exist = must_exist and name not in (DEFAULT_DEVICE, SYSTEM)
        self._wanted = False
        self._process: subprocess.Popen[bytes] | None = None
        self._opening = False  # Whether the process has been told to open the device.
        self._stream: _Capture | None = None
        self._memory = -1
        self._unparsed = b""
        self._spawned_at = self._reported_at = -_RESPAWN_SECONDS
        self._heard_until: float | None = None
        self._absence = "no_audio"
        self.switch(name, settings, channel)

    def switch(self, name: str, settings: AudioSettings, channel: int) -> None:
        """Go on with another device, or other settings."""
        self._end_process()
        self.name = self._device = name
        self._usual = ""  # The device that the name has stood for so far.
        self._shared = False  # Whether that device is a source of the sound server.
        self._settings, self._channel = settings, channel

    @property
    def backlog(self) -> float:
        return self._stream.backlog if self._stream else 0.0

    @property
    def lag(self) -> float:
        if not self.flowing or self._heard_until is None:
            return self.backlog
        return self.backlog + clock() - self._heard_until

    def stand_by(self) -> None:
        if not (self._process or self._wanted):
            self._spawn()

    def acquire(self) -> None:
        self._wanted = True
        if self._process and not self._stream:
            self._open()

    def release(self) -> None:
        if self._opening:
            self._read_reports(0)
        self._end_process()
        self._wanted, self._absence, self.problem = False, "muted", ""
        # Only a process that failed has to wait before it is started again.
        self._spawned_at = -_RESPAWN_SECONDS

    def read(self, timeout: float) -> Samples | Loss | None:
        if self._opening:
            self._read_reports(0 if self.backlog else timeout)
        if self._stream and (heard := self._stream.take()) is not None:
            return heard
        if self._opening:
            return None
        if self._stream:
            ended, self._stream = self._stream, None
            return ended.converter.finish()
        if self._wanted and not self._process and clock() >= self._spawned_at + _RESPAWN_SECONDS:
            self._spawn()
        if self._wanted and self._process:
            self._open()
        else:
            time.sleep(timeout)
        return None

    def _spawn(self) -> None:
        self._memory = os.memfd_create("streamrec-ring")
        request = {
            "device": self._device,
            "usual": self._usual,
            "shared": self._shared,
            "rate": self._settings.rate,
            "channels": self._settings.channels,
            "channel": self._channel,
            "memory": self._memory,
            "seconds": self._settings.max_backlog + _RING_MARGIN_SECONDS,
        }
        self._process = subprocess.Popen(
            [*PROGRAM, json.dumps(request)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,  # ALSA complains about every card that is missing.
            pass_fds=[self._memory],
            process_group=0,  # Ctrl-C must reach only the daemon, which then stops this process.
        )
        self._unparsed = b""
        self._spawned_at = clock()

    def _open(self) -> None:
        assert self._process and self._process.stdin
        if not self._opening:
            self._opening, self._reported_at = True, clock()
            with suppress(BrokenPipeError):  # Reading its reports will show what happened.
                os.write(self._process.stdin.fileno(), b"\n")

    def _end_process(self) -> None:
        self.flowing = self._opening = False
        if self._process:
            with self._process, suppress(ProcessLookupError):
                os.killpg(self._process.pid, signal.SIGKILL)
            os.close(self._memory)
            self._process = None

    def _fail(self, problem: str) -> None:
        self._end_process()
        self.problem, self._absence = problem, "no_audio"

    def _read_reports(self, timeout: float) -> None:
        assert self._process and self._process.stdout
        pipe = self._process.stdout.fileno()
        if not select.select([pipe], [], [], timeout)[0]:
            self._check_timeouts(clock() - self._reported_at)
        elif received := os.read(pipe, 2**16):
            self._reported_at = clock()
            *lines, self._unparsed = (self._unparsed + received).split(b"\n")
            for report in map(json.loads, lines):
                if isinstance(report, list):
                    self._note_block(*report)
                elif "behind" in report:
                    self.description = f"{self._opened}, from {report['behind']}"
                    log.info("the sound server gives it %s", report["behind"])
                elif "leaving" in report:
                    self._fail(report["leaving"])
                    return
                else:
                    self._note_opening(report)
        else:
            ending = (
                "the output has changed" if is_monitor(self._device) else "the microphone stopped"
            )
            self._fail(self.problem or ending)

    def _check_timeouts(self, seconds: float) -> None:
        if self._stream and seconds > (STALL_SECONDS if self.flowing else _SLOW_OPEN_SECONDS):
            self._fail("the microphone gives no sound")
        elif seconds > _HUNG_OPEN_SECONDS:
            self._fail(_NO_ANSWER)
        elif seconds > _SLOW_OPEN_SECONDS:
            self.problem = _NO_ANSWER

    def _note_opening(self, report: dict[str, Any]) -> None:
        if report.get("fatal"):
            raise AudioError(report["problem"])
        if report.get("unknown") and self._must_exist:
            raise ConfigError(report["problem"])
        self._must_exist = False
        if "problem" in report:
            self.problem = report["problem"]
            return
        self._stream = _Capture(self._memory, report["rate"], report["channels"], self._channel)
        self.converter = self._stream.converter
        self.description = self._opened = "{opened} ({rate} Hz, {0}{channels} ch)".format(
            f"channel {self._channel} of " * bool(self._channel), **report
        )
        if self._device.isdigit():  # The numbers change when devices come and go.
            self._device = report["opened"]
        stands_in = self._device == DEFAULT_DEVICE and report["opened"] != ALSA_DEFAULT
        if not (self._usual or stands_in):
            self._usual, self._shared = report["opened"], report["shared"]

    def _note_block(self, written: int, arrival: float, lost_seconds: float) -> None:
        assert self._stream
        reason = "overflow"
        if not self.flowing and self._heard_until is not None:
            lost_seconds = arrival - written / self._stream.rate - self._heard_until
            reason = self._absence
        if lost_seconds > 0:
            loss = Loss(round(lost_seconds * SAMPLE_RATE), reason)
            self._stream.losses.append((self._stream.written, loss))
        self._stream.written, self._heard_until = written, arrival
        self.flowing, self.problem, self._absence = True, "", "no_audio"
