"""How many live streams one core holds in `serve` or `wyoming`, and what memory each adds.

The server is pinned to one core. A few streams at full speed estimate its capacity; then four
fifths of that many run at the speed of speech, to show that it keeps up. For `serve`, one live
stream then runs alone, and again beside long uploads.
"""

import argparse
import asyncio
import json
import os
import re
import socket
import subprocess
import sys
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from functools import partial
from itertools import cycle, islice
from pathlib import Path

import aiohttp
import numpy as np
from idle import cpu_seconds

from streamrec import read_audio
from streamrec.manifest import read_manifest

RATE = 16000
BYTES_PER_SECOND = 2 * RATE
CHUNK_BYTES = 2048
TRIAL_STREAMS = 4
UPLOADS, UPLOAD_SECONDS = 3, 1200

Stream = Callable[[bytes, bool], Awaitable[list[float]]]
"""Of the sound, and whether to send it live. Gives the seconds by which each answer was late."""


def clips(manifest: Path, seconds: float) -> Iterator[bytes]:
    """Recordings joined end to end, from all over the manifest."""
    rows, size, pcm = list(read_manifest(manifest)), 2 * round(RATE * seconds), b""
    for index in cycle(np.random.default_rng(0).permutation(len(rows))):
        pcm += (32767 * read_audio(rows[index].path).clip(-1, 1)).astype("<i2").tobytes()
        if len(pcm) >= size:
            yield pcm[:size]
            pcm = b""


async def chunks(pcm: bytes, live: bool) -> AsyncIterator[tuple[bytes, float]]:
    """Each with the time at which it has been spoken."""
    began = time.monotonic()
    for start in range(0, len(pcm), CHUNK_BYTES):
        due = began + (start + CHUNK_BYTES) / BYTES_PER_SECOND
        if live:
            await asyncio.sleep(due - time.monotonic())
        yield pcm[start : start + CHUNK_BYTES], due


async def wyoming_stream(port: int, pcm: bytes, live: bool) -> list[float]:
    from wyoming.asr import Transcribe
    from wyoming.audio import AudioChunk, AudioStart, AudioStop
    from wyoming.client import AsyncTcpClient

    async with AsyncTcpClient("127.0.0.1", port) as client:
        for message in (Transcribe(), AudioStart(RATE, 2, 1)):
            await client.write_event(message.event())
        async for chunk, due in chunks(pcm, live):  # noqa: B007
            await client.write_event(AudioChunk(RATE, 2, 1, chunk).event())
        await client.write_event(AudioStop().event())
        while (await client.read_event()).type != "transcript":
            pass
        return [time.monotonic() - due]


async def vosk_stream(port: int, pcm: bytes, live: bool) -> list[float]:
    async with aiohttp.ClientSession() as http, http.ws_connect(f"ws://127.0.0.1:{port}") as link:
        await link.send_json({"config": {"sample_rate": RATE}})
        waits = []
        async for chunk, due in chunks(pcm, live):
            await link.send_bytes(chunk)
            await link.receive_str()
            waits.append(time.monotonic() - due)
        await link.send_json({"eof": 1})
        assert "error" not in json.loads(await link.receive_str())
        return [*waits, time.monotonic() - due]


def memory_mb(pid: int, field: str) -> float:
    return int(re.search(rf"{field}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1000


async def measure_capacity(stream: Stream, pid: int, speech: Iterator[bytes]) -> None:
    seconds, idle_mb = len(first := next(speech)) / BYTES_PER_SECOND, memory_mb(pid, "RssAnon")
    await stream(first, False)  # it brings the model's pages in
    spent = cpu_seconds(pid)
    await asyncio.gather(*(stream(pcm, False) for pcm in islice(speech, TRIAL_STREAMS)))
    capacity = TRIAL_STREAMS * seconds / (cpu_seconds(pid) - spent)
    print(f"at full speed, a core decodes {capacity:.1f} streams' worth")

    count = max(1, int(0.8 * capacity))
    sounds, spent, peak_mb = list(islice(speech, count)), cpu_seconds(pid), 0.0
    streams = asyncio.gather(*(stream(pcm, True) for pcm in sounds))
    while not streams.done():
        peak_mb = max(peak_mb, memory_mb(pid, "RssAnon"))
        await asyncio.sleep(0.1)
    waits, load = [each[-1] for each in streams.result()], (cpu_seconds(pid) - spent) / seconds
    print(f"{count} live streams: {load:.0%} of the core")
    print(f"transcript after the speech: median {np.median(waits):.2f} s, worst {max(waits):.2f} s")
    print(f"each adds {(peak_mb - idle_mb) / count:.1f} MB; peak {memory_mb(pid, 'VmHWM'):.0f} MB")


async def measure_fairness(port: int, pcm: bytes) -> None:
    async def report(label: str) -> None:
        waits = await vosk_stream(port, pcm, True)
        print(f"answers {label}: median {np.median(waits):.3f} s, worst {max(waits):.3f} s")

    await report("to one live stream")
    url, uploads = f"http://127.0.0.1:{port}/v1/audio/transcriptions", []
    long = pcm * (UPLOAD_SECONDS * BYTES_PER_SECOND // len(pcm))
    async with aiohttp.ClientSession(raise_for_status=True) as http:
        for _ in range(UPLOADS):
            form = aiohttp.FormData({"stream": "true"})
            form.add_field("file", long, filename="long.raw")
            uploads.append(await http.post(url, data=form))
        await report(f"beside {UPLOADS} uploads of {UPLOAD_SECONDS} s")
        assert not any(upload.content.is_eof() for upload in uploads), "an upload ended too soon"


def is_open(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other options go to the server.")
    parser.add_argument("server", choices=["serve", "wyoming"])
    parser.add_argument("manifest", type=Path)
    parser.add_argument("--seconds", type=float, default=8)
    options, rest = parser.parse_known_args()
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    is_serve, core = options.server == "serve", str(max(os.sched_getaffinity(0)))
    line = ["taskset", "-c", core, sys.executable, "-m", "streamrec", "-q", options.server]
    line += [f"--port={port}" if is_serve else f"--uri=tcp://127.0.0.1:{port}"]
    speech = clips(options.manifest, options.seconds)
    with subprocess.Popen([*line, f"--set={options.server}.max_clients=1000", *rest]) as server:
        try:
            while not is_open(port):
                if server.poll() is not None:
                    sys.exit(1)
                time.sleep(0.05)
            stream = partial(vosk_stream if is_serve else wyoming_stream, port)
            asyncio.run(measure_capacity(stream, server.pid, speech))
            if is_serve:
                asyncio.run(measure_fairness(port, next(speech)))
        finally:
            server.terminate()


if __name__ == "__main__":
    main()
