"""Pipes a day of sound into the daemon, and checks memory, times and delivery.

    python benchmarks/soak.py MANIFEST NOISE_FOLDER [--hours 24]

Each hour holds 150 s of the manifest's speech and 75 s of the noises, spread through room hiss.
It opens with the same short clip, whose word times show any drift. Of 20 subscribers, one reads
nothing until the end.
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

import numpy as np

import streamrec
from streamrec.arrays import SAMPLE_RATE, Samples
from streamrec.audio.files import SUFFIXES
from streamrec.audio.inputs import SAMPLE
from streamrec.events import Event, Status, Word
from streamrec.manifest import read_manifest
from streamrec.transport.control import request

SUBSCRIBERS = 20
SLOTS_PER_HOUR = 5
SLOT_SECONDS = 3600 // SLOTS_PER_HOUR
SPEECH_SECONDS, NOISE_SECONDS = 30, 15  # in each slot
CLIP_AT, SPEECH_AT, NOISE_AT = 10, 60, 400
HISS_DB = -60
WARM_UP_HOURS = 2


def endless(paths: list[Path], seconds: int) -> Iterator[Samples]:
    """The recordings, over and over, in pieces of one length."""
    held, length = np.empty(0, np.float32), seconds * SAMPLE_RATE
    for path in itertools.cycle(paths):
        held = np.concatenate((held, streamrec.read_audio(path)))
        while len(held) >= length:
            yield held[:length]
            held = held[length:]


def slots(speech: list[Path], noise: list[Path]) -> Iterator[bytes]:
    hiss = np.random.default_rng(0).normal(0, 10 ** (HISS_DB / 20), SLOT_SECONDS * SAMPLE_RATE)
    clip = streamrec.read_audio(SAMPLE)
    pieces = zip(endless(speech, SPEECH_SECONDS), endless(noise, NOISE_SECONDS), strict=True)
    for number, (spoken, clatter) in enumerate(pieces):
        sounds = {SPEECH_AT: spoken, NOISE_AT: clatter}
        if number % SLOTS_PER_HOUR == 0:
            sounds[CLIP_AT] = clip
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


def clip_drift(events: list[Event], hours: int) -> tuple[int, float]:
    """In how many hours the clip was heard, and the largest median shift of its words' ends."""
    ends: list[dict[str, float]] = [{} for _ in range(hours)]
    for word in events:
        if isinstance(word, Word) and word.end % 3600 < SPEECH_AT:
            ends[int(word.end // 3600)].setdefault(word.text, word.end % 3600)
    shifts = [
        abs(np.median([hour[text] - ends[0][text] for text in shared]))
        for hour in ends
        if (shared := hour.keys() & ends[0].keys())
    ]
    return len(shifts), float(max(shifts, default=np.inf))


def soak(sound: Iterator[bytes], hours: int, endpoint: str) -> None:
    awake, stalled = threading.Event(), threading.Event()
    awake.set()
    followers = [Follower(endpoint, awake, keeps=n == 0) for n in range(SUBSCRIBERS - 1)]
    sleeper = Follower(endpoint, stalled, keeps=False)
    line = [sys.executable, "-m", "streamrec", "run", "--input", "-", "--endpoint", endpoint]
    memory = []
    with subprocess.Popen([*line, "--no-show"], stdin=subprocess.PIPE) as daemon:
        assert daemon.stdin
        for hour in range(1, hours + 1):
            daemon.stdin.writelines(itertools.islice(sound, SLOTS_PER_HOUR))
            memory.append(resident_mb(daemon.pid))
            print(f"hour {hour:2}: {memory[-1]:.1f} MB, {followers[0].words} words", flush=True)
        stalled.set()
        while request(endpoint, "status")["at"] < 3600 * hours - 1 or (
            sleeper.events[-1].at < followers[0].events[-1].at
        ):
            sleeper.join(0.2)
    for follower in (*followers, sleeper):
        follower.join(30)

    events, base = followers[0].events, memory[min(WARM_UP_HOURS, hours) - 1]
    whole = sum(each.words == followers[0].words and not each.losses for each in followers)
    heard, drift = clip_drift(events, hours)
    print(
        f"memory growth after hour {WARM_UP_HOURS}: {max(memory) / base - 1:.1%} of {base:.1f} MB"
    )
    print(f"clock at the end: {events[-1].at} s of {3600 * hours} s")
    print(f"the clip was heard in {heard} of {hours} hours, shifted by at most {drift:.3f} s")
    print(f"subscribers that got all {followers[0].words} words: {whole} of {len(followers)}")
    print(f"the stalled one got {sleeper.words}, and was told of {len(sleeper.losses)} losses")
    print(f"daemon: exit status {daemon.returncode}, {sum(os.times()[2:4]):.0f} CPU seconds")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("manifest", type=Path)
    parser.add_argument("noise", type=Path)
    parser.add_argument("--hours", type=int, default=24)
    arguments = parser.parse_args()
    speech = [row.path for row in read_manifest(arguments.manifest)]
    noise = sorted(path for path in arguments.noise.iterdir() if path.suffix.lower() in SUFFIXES)
    with tempfile.TemporaryDirectory() as folder:
        soak(slots(speech, noise), arguments.hours, f"ipc://{folder}/events")


if __name__ == "__main__":
    main()
