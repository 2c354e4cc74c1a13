"""What more cores give `transcribe`, and what a long recording costs it.

    python benchmarks/batch.py cores FOLDER [--jobs 2] [--rounds 3] [-- --model whisper]
    python benchmarks/batch.py memory [--hours 10] [--suffix .m4a] [--format srt] [--read-only]

`memory` repeats a minute that is quiet but for one sentence.
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import soundfile
import soxr
from measuring import launch

from streamrec.audio import read_audio
from streamrec.audio.arrays import SAMPLE_RATE
from streamrec.audio.inputs import SAMPLE

TRANSCRIBE = [sys.executable, "-m", "streamrec", "transcribe"]
READ = "import sys, streamrec; sum(map(len, streamrec.read_blocks(sys.argv[1])))"
CODECS = {".m4a": ("aac", 44100), ".webm": ("libopus", 48000), ".mp3": ("libmp3lame", 44100)}


def cores(folder: Path, jobs: int, rounds: int, options: list[str], scratch: Path) -> None:
    subprocess.run([*TRANSCRIBE, *options, SAMPLE], stdout=subprocess.DEVNULL, check=True)
    seconds: dict[int, list[float]] = {1: [], jobs: []}
    for _ in range(rounds):
        for count, taken in seconds.items():
            line = [*TRANSCRIBE, *options, "--jobs", str(count), "--out-dir", scratch / str(count)]
            began = time.perf_counter()
            subprocess.run([*line, folder], check=True)
            taken.append(time.perf_counter() - began)
    one, many = (
        [path.read_text() for path in sorted((scratch / str(count)).rglob("*.txt"))]
        for count in seconds
    )
    assert one == many, "the transcripts differ"
    alone, together = map(statistics.median, seconds.values())
    print(f"{len(one)} recordings: {alone:.1f} s with one job, {together:.1f} s with {jobs}")
    print(f"{alone / together:.2f} times as fast")


def write_minutes(path: Path, minutes: int) -> None:
    minute = np.random.default_rng(0).normal(0, 2e-4, 60 * SAMPLE_RATE).astype(np.float32)
    sentence = read_audio(SAMPLE)[: 4 * SAMPLE_RATE]
    minute[SAMPLE_RATE:][: len(sentence)] += sentence
    if path.suffix not in CODECS:
        with soundfile.SoundFile(path, "w", SAMPLE_RATE, 1) as file:
            for _ in range(minutes):
                file.write(minute)
        return
    codec, rate = CODECS[path.suffix]
    frame = av.AudioFrame.from_ndarray(
        soxr.resample(minute, SAMPLE_RATE, rate)[None], "flt", "mono"
    )
    frame.rate, frame.pts = rate, 0
    with av.open(path, "w") as container:
        track = container.add_stream(codec, rate, layout="mono", bit_rate=48000)
        packets = [bytes(packet) for packet in track.encode(frame)]
        step = track.codec_context.frame_size
        for number in range(minutes * len(packets)):  # encoded once, since that is the slow part
            packet = av.Packet(packets[number % len(packets)])
            packet.stream, packet.time_base, packet.duration = track, Fraction(1, rate), step
            packet.pts = packet.dts = number * step
            container.mux(packet)


def memory(hours: float, suffix: str, format: str, read_only: bool, scratch: Path) -> None:
    path = scratch / f"long{suffix}"
    line = [*TRANSCRIBE, "--format", format, "--out-dir", scratch]
    line = [sys.executable, "-c", READ] if read_only else line
    launch([*line, SAMPLE])
    for minutes in (10, round(60 * hours)):
        write_minutes(path, minutes)
        _, cpu_seconds, peak_mb = launch([*line, path])
        print(f"{minutes} minutes of {suffix}: {peak_mb:.0f} MB, {cpu_seconds:.0f} s of CPU")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    kinds = parser.add_subparsers(dest="kind", required=True)
    for_cores, for_memory = kinds.add_parser("cores"), kinds.add_parser("memory")
    for_cores.add_argument("folder", type=Path)
    for_cores.add_argument("--jobs", type=int, default=2)
    for_cores.add_argument("--rounds", type=int, default=3)
    for_memory.add_argument("--hours", type=float, default=10)
    for_memory.add_argument("--suffix", choices=[".flac", ".wav", *CODECS], default=".m4a")
    for_memory.add_argument("--format", default="srt")
    for_memory.add_argument(
        "--read-only", action="store_true", help="decode, but recognise nothing"
    )
    split = sys.argv.index("--") if "--" in sys.argv else len(sys.argv)
    given, options = parser.parse_args(sys.argv[1:split]), sys.argv[split + 1 :]
    with tempfile.TemporaryDirectory() as scratch:
        if given.kind == "cores":
            cores(given.folder, given.jobs, given.rounds, options, Path(scratch))
        else:
            memory(given.hours, given.suffix, given.format, given.read_only, Path(scratch))


if __name__ == "__main__":
    main()
