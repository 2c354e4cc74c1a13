"""How many live Wyoming streams one core holds, and what memory each adds.

The server is pinned to one core. A few streams at full speed estimate its capacity; then four
fifths of that many run at the speed of speech, to show that it keeps up.
"""

import argparse
import asyncio
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from itertools import cycle, islice
from pathlib import Path

import numpy as np
from idle import cpu_seconds
from wyoming.asr import Transcribe
from wyoming.audio import AudioChunk, AudioStart, AudioStop
from wyoming.client import AsyncClient

from streamrec import read_audio
from streamrec.manifest import read_manifest

FORM = (16000, 2, 1)
CHUNK_BYTES = 2048
BYTES_PER_SECOND = 32000
TRIAL_STREAMS = 4


def clips(manifest: Path, seconds: float) -> Iterator[bytes]:
    """Recordings joined end to end, from all over the manifest."""
    rows, size, pcm = list(read_manifest(manifest)), 2 * round(16000 * seconds), b""
    for index in cycle(np.random.default_rng(0).permutation(len(rows))):
        pcm += (32767 * read_audio(rows[index].path).clip(-1, 1)).astype("<i2").tobytes()
        if len(pcm) >= size:
            yield pcm[:size]
            pcm = b""


async def stream(uri: str, pcm: bytes, live: bool) -> float:
    """Seconds from the end of the speech to its transcript."""
    async with AsyncClient.from_uri(uri) as client:
        for message in (Transcribe(), AudioStart(*FORM)):
            await client.write_event(message.event())
        began = time.monotonic()
        for start in range(0, len(pcm), CHUNK_BYTES):
            if live:
                await asyncio.sleep(
                    began + (start + CHUNK_BYTES) / BYTES_PER_SECOND - time.monotonic()
                )
            await client.write_event(AudioChunk(*FORM, pcm[start : start + CHUNK_BYTES]).event())
        await client.write_event(AudioStop().event())
        while (await client.read_event()).type != "transcript":
            pass
        return time.monotonic() - began - len(pcm) / BYTES_PER_SECOND


def memory_mb(pid: int, field: str) -> float:
    return int(re.search(rf"{field}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1000


async def measure(uri: str, pid: int, manifest: Path, seconds: float) -> None:
    speech, idle_mb = clips(manifest, seconds), memory_mb(pid, "RssAnon")
    spent = cpu_seconds(pid)
    await asyncio.gather(*(stream(uri, pcm, False) for pcm in islice(speech, TRIAL_STREAMS)))
    capacity = TRIAL_STREAMS * seconds / (cpu_seconds(pid) - spent)
    print(f"at full speed, a core decodes {capacity:.1f} streams' worth")

    count = max(1, int(0.8 * capacity))
    sounds, spent, peak_mb = list(islice(speech, count)), cpu_seconds(pid), 0.0
    streams = asyncio.gather(*(stream(uri, pcm, True) for pcm in sounds))
    while not streams.done():
        peak_mb = max(peak_mb, memory_mb(pid, "RssAnon"))
        await asyncio.sleep(0.1)
    waits, load = streams.result(), (cpu_seconds(pid) - spent) / seconds
    print(f"{count} live streams: {load:.0%} of the core")
    print(f"transcript after the speech: median {np.median(waits):.2f} s, worst {max(waits):.2f} s")
    print(f"each adds {(peak_mb - idle_mb) / count:.1f} MB; peak {memory_mb(pid, 'VmHWM'):.0f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other options go to the server.")
    parser.add_argument("manifest", type=Path)
    parser.add_argument("--seconds", type=float, default=8)
    options, rest = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as folder:
        uri, core = f"unix://{folder}/socket", str(max(os.sched_getaffinity(0)))
        line = ["taskset", "-c", core, sys.executable, "-m", "streamrec", "-q", "wyoming"]
        with subprocess.Popen(
            [*line, "--uri", uri, "--set=wyoming.max_clients=1000", *rest]
        ) as server:
            try:
                while not Path(folder, "socket").exists():
                    if server.poll() is not None:
                        sys.exit(1)
                    time.sleep(0.05)
                asyncio.run(measure(uri, server.pid, options.manifest, options.seconds))
            finally:
                server.terminate()


if __name__ == "__main__":
    main()
