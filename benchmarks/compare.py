"""streamrec beside PocketSphinx and faster-whisper, on the recordings of any manifest.

python benchmarks/compare.py MANIFEST [--every N] [--parts peer stages curves whisper]
"""

import argparse
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import soundfile
from measuring import HEADER, PEER, STREAMREC, Result, Stopwatch, launch, measure, show, show_stages
from second_pass import compare_whisper

from streamrec import Recognizer, read_audio
from streamrec.audio.arrays import SAMPLE_RATE
from streamrec.manifest import Row, read_manifest

PARTS = ("peer", "stages", "curves", "whisper")
PRESETS = ("fast", "default", "accurate")
DEADLINES = (0.3, 0.5, 0.8, 1.1, 2.0, float("inf"))
PEER_NAME = "PocketSphinx, first pass"
COMMANDS = {
    "`en-us`": STREAMREC,
    "`en-us-neural`": [*STREAMREC, "--model", "en-us-neural"],
    PEER_NAME: PEER,
}


def side_by_side(rows: list[Row], seconds: float) -> Result:
    with tempfile.NamedTemporaryFile(suffix=".wav") as blip:
        soundfile.write(blip.name, np.zeros(SAMPLE_RATE // 10), SAMPLE_RATE)
        starts = {
            name: min(launch([*command, blip.name])[1] for _ in range(3))
            for name, command in COMMANDS.items()
        }
    results = {name: measure(command, rows) for name, command in COMMANDS.items()}
    theirs = results[PEER_NAME]
    print(HEADER)
    for name, result in results.items():
        show(name, result, seconds)
    print()
    for name, result in results.items():
        ratio = theirs.cpu_seconds / result.cpu_seconds
        print(f"{name}: {ratio:.1f} times less CPU, and starts in {starts[name]:.2f} CPU s.")
    print()
    return theirs


def stages(rows: list[Row], seconds: float) -> None:
    totals: Counter[str] = Counter()
    loaded, whole = Recognizer(), 0.0
    for row in rows:
        recognizer, samples = loaded.fork(), read_audio(row.path)
        listener = recognizer._stream.listener
        for name, owner, attributes in (
            ("word detector", recognizer._stream, "detector"),
            ("front end", listener._scorer, "front_end"),
            ("adaptation", listener._scorer, "_vtln _fmllr"),
            ("senone scores", listener._scorer, "senones _sharp_senones"),
            ("search and commits", listener, "_search"),
        ):
            for attribute in attributes.split():
                setattr(owner, attribute, Stopwatch(getattr(owner, attribute), name, totals))
        began = time.perf_counter()
        recognizer.feed(samples)
        recognizer.finish()
        whole += time.perf_counter() - began
    show_stages(totals, whole, seconds)


def curves(rows: list[Row], seconds: float, peer: Result | None, plot: Path) -> None:
    from matplotlib.figure import Figure

    print(HEADER)
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    by_cpu, by_delay = figure.subplots(1, 2)
    for panel, option, values, position in (
        (by_cpu, "--preset", PRESETS, lambda result: result.cpu_seconds / seconds),
        (by_delay, "--max-delay", DEADLINES, lambda result: result.mean_delay_ms),
    ):
        points = []
        for value in values:
            result = measure([*STREAMREC, option, value], rows)
            show(f"`{option} {value}`", result, seconds)
            points.append((position(result), result.word_error))
            panel.annotate(str(value), points[-1], (5, 5), textcoords="offset points")
        panel.plot(*zip(*points, strict=True), "o-", label="streamrec")
        panel.margins(0.15)
        panel.grid(alpha=0.3)
    if peer:
        by_cpu.plot(peer.cpu_seconds / seconds, peer.word_error, "s", label="PocketSphinx")
        by_cpu.legend()
    by_cpu.set(title="preset", xlabel="CPU seconds per second", ylabel="word error, %", xlim=0)
    by_delay.set(title="max_delay, in seconds", xlabel="mean commit delay, ms")
    plot.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(plot, dpi=100)
    print(f"\nPlotted in {plot}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("manifest", type=Path)
    parser.add_argument("--every", type=int, default=1, help="take only every Nth recording")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--plot", type=Path, default=Path("build/curves.png"))
    parser.add_argument("--whisper", default="whisper-base", help="our Whisper model")
    parser.add_argument("--peer-whisper", default="base", help="faster-whisper's, or its folder")
    given = parser.parse_args()
    rows = read_manifest(given.manifest)[:: given.every]
    seconds = sum(len(read_audio(row.path)) for row in rows) / SAMPLE_RATE
    print(f"{len(rows)} recordings, {seconds / 60:.1f} minutes\n")
    Recognizer()  # builds the caches
    peer = side_by_side(rows, seconds) if "peer" in given.parts else None
    if "stages" in given.parts:
        stages(rows, seconds)
    if "curves" in given.parts:
        curves(rows, seconds, peer, given.plot)
    if "whisper" in given.parts:
        compare_whisper(rows, seconds, given.whisper, given.peer_whisper)


if __name__ == "__main__":
    main()
