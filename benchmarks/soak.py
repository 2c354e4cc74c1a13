"""Pipes a day of sound into the daemon, and checks memory, times and delivery.

    python benchmarks/soak.py MANIFEST NOISE_FOLDER [--hours 24] [--model whisper] [--trial]

Each hour holds 150 s of the manifest's speech and 75 s of the noises, spread through room hiss.
It opens with the same short clip, whose word times show any drift. Of 20 subscribers, one reads
nothing until the end. It exits 1 if a check fails.
"""

import argparse
import itertools
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

import streamrec
from streamrec.audio.arrays import SAMPLE_RATE, Samples
from streamrec.audio.inputs import SAMPLE
from streamrec.events import Event, Status, Word
from streamrec.files.suffixes import AUDIO_SUFFIXES
from streamrec.manifest import read_manifest
from streamrec.transport.control import request

SUBSCRIBERS = 20
HISS_DB = -60
WARM_UP_HOURS = 2
MOST_GROWTH = 0.05
MOST_DRIFT_SECONDS = 0.05


class Hour(NamedTuple):
    """It is cut into equal slots. The times are seconds within one."""

    seconds: int = 3600
    slots: int = 5
    clip_at: int = 10
    speech_at: int = 60
    speech_seconds: int = 30
    noise_at: int = 400
    noise_seconds: int = 15


TRIAL = Hour(60, slots=1, clip_at=2, speech_at=20, speech_seconds=10, noise_at=45, noise_seconds=5)


def endless(paths: list[Path], seconds: int) -> Iterator[Samples]:
    """The recordings, over and over, in pieces of one length."""
    held, length = np.empty(0, np.float32), seconds * SAMPLE_RATE
    for path in itertools.cycle(paths):
        held = np.concatenate((held, streamrec.read_audio(path)))
        while len(held) >= length:
            yield held[:length]
            held = held[length:]


def slots(speech: list[Path], noise: list[Path], hour: Hour) -> Iterator[bytes]:
    length = hour.seconds // hour.slots * SAMPLE_RATE
    hiss = np.random.default_rng(0).normal(0, 10 ** (HISS_DB / 20), length)
    clip = streamrec.read_audio(SAMPLE)
    pieces = endless(speech, hour.speech_seconds), endless(noise, hour.noise_seconds)
    for number, (spoken, clatter) in enumerate(zip(*pieces, strict=True)):
        sounds = {hour.speech_at: spoken, hour.noise_at: clatter}
        if number % hour.slots == 0:
            sounds[hour.clip_at] = clip
        slot = hiss.astype(np.float32)
        for second, sound in sounds.items():
            slot[second * SAMPLE_RATE :][: len(sound)] += sound
        yield (32767 * slot.clip(-1, 1)).astype("<i2").tobytes()


class Follower(threading.Thread):
    def __init__(self, endpoint: str, awake: threading.Event, keeps: bool) -> None:
        super().__init__(daemon=True)
        self.losses: list[str] = []
        self.events: list[Event] = []
        self.words = 0
        self._endpoint, self._awake, self._keeps = endpoint, awake, keeps
        self.start()

    def run(self) -> None:
        with streamrec.subscribe(endpoint=self._endpoint, on_loss=self.losses.append) as events:
            for event in events:
                self._awake.wait()
                self.words += isinstance(event, Word)
                self.events = self.events if self._keeps else []
                self.events.append(event)
                if isinstance(event, Status) and event.state == "stopping":
                    return


def resident_mb(pid: int) -> float:
    return (
        int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 2**20
    )


def clip_drift(events: list[Event], hours: int, hour: Hour) -> tuple[int, float]:
    """In how many hours the clip was heard, and the largest median shift of its words' ends."""
    ends: list[dict[str, float]] = [{} for _ in range(hours)]
    for word in events:
        if isinstance(word, Word) and (end := word.end % hour.seconds) < hour.speech_at:
            ends[int(word.end // hour.seconds) % hours].setdefault(word.text, end)
    shifts = [
        abs(np.median([heard[text] - ends[0][text] for text in shared]))
        for heard in ends
        if (shared := heard.keys() & ends[0].keys())
    ]
    return len(shifts), float(max(shifts, default=np.inf))


def soak(sound: Iterator[bytes], hours: int, hour: Hour, model: str, endpoint: str) -> bool:
    """Whether all checks hold."""
    awake, stalled = threading.Event(), threading.Event()
    awake.set()
    followers = [Follower(endpoint, awake, keeps=n == 0) for n in range(SUBSCRIBERS - 1)]
    sleeper = Follower(endpoint, stalled, keeps=False)
    line = [sys.executable, "-m", "streamrec", "run", "--input", "-", "--endpoint", endpoint]
    memory, total = [], hours * hour.seconds
    with subprocess.Popen([*line, "--model", model, "--no-show"], stdin=subprocess.PIPE) as daemon:
        assert daemon.stdin
        for number in range(1, hours + 1):
            daemon.stdin.writelines(itertools.islice(sound, hour.slots))
            memory.append(resident_mb(daemon.pid))
            print(f"hour {number:2}: {memory[-1]:.1f} MB, {followers[0].words} words", flush=True)
        stalled.set()
        while request(endpoint, "status")["at"] < total - 1 or (
            not sleeper.events or sleeper.events[-1].at < followers[0].events[-1].at
        ):
            sleeper.join(0.2)
    for follower in (*followers, sleeper):
        follower.join(30)

    events, words = followers[0].events, followers[0].words
    warm_up = min(WARM_UP_HOURS, max(1, hours - 1))
    base = memory[warm_up - 1]
    growth = max(memory[warm_up - 1 :]) / base - 1
    whole = sum(each.words == words and not each.losses for each in followers)
    heard, drift = clip_drift(events, hours, hour)
    print(f"memory growth after hour {warm_up}: {growth:.1%} of {base:.1f} MB")
    print(f"clock at the end: {events[-1].at} s of {total} s")
    print(f"the clip was heard in {heard} of {hours} hours, shifted by at most {drift:.3f} s")
    print(f"subscribers that got all {words} words: {whole} of {len(followers)}")
    print(f"the stalled one got {sleeper.words}, and was told of {len(sleeper.losses)} losses")
    print(f"daemon: exit status {daemon.returncode}, {sum(os.times()[2:4]):.0f} CPU seconds")
    checks = {
        "flat memory": growth <= MOST_GROWTH,
        "exact times": events[-1].at == total and heard == hours and drift <= MOST_DRIFT_SECONDS,
        "delivery": whole == len(followers) and bool(sleeper.words == words or sleeper.losses),
        "a clean exit": daemon.returncode == 0,
    }
    for name, holds in checks.items():
        print(f"{'ok  ' if holds else 'FAIL'} {name}")
    return all(checks.values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("manifest", type=Path)
    parser.add_argument("noise", type=Path)
    parser.add_argument("--hours", type=int, default=24)
    parser.add_argument("--model", default="en-us")
    parser.add_argument("--trial", action="store_true", help="two 'hours' of a minute each")
    arguments = parser.parse_args()
    hours, hour = (2, TRIAL) if arguments.trial else (arguments.hours, Hour())
    speech = [row.path for row in read_manifest(arguments.manifest)]
    noise = sorted(
        path for path in arguments.noise.iterdir() if path.suffix.lower() in AUDIO_SUFFIXES
    )
    with tempfile.TemporaryDirectory() as folder:
        sound, endpoint = slots(speech, noise, hour), f"ipc://{folder}/events"
        sys.exit(0 if soak(sound, hours, hour, arguments.model, endpoint) else 1)


if __name__ == "__main__":
    main()
