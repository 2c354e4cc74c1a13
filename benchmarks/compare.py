"""streamrec beside PocketSphinx, on the recordings of any manifest.

python benchmarks/compare.py MANIFEST [--every N] [--parts peer stages curves] [--plot FILE]
"""

import argparse
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import soundfile
from measuring import PEER, STREAMREC, Result, launch, measure

from streamrec import Recognizer, read_audio
from streamrec.arrays import SAMPLE_RATE
from streamrec.manifest import Row, read_manifest

PARTS = ("peer", "stages", "curves")
PRESETS = ("fast", "default", "accurate")
DEADLINES = (0.3, 0.5, 0.8, 1.1, 2.0, float("inf"))
HEADER = "| | Word error | Delay: mean, 95% | CPU s per s | Peak memory |\n|---|---|---|---|---|"


def show(name: str, result: Result, seconds: float) -> None:
    delay = f"{result.mean_delay_ms:,.0f} ms, {result.p95_delay_ms:,.0f} ms"
    cost = f"{result.cpu_seconds / seconds:.3f} | {result.peak_mb:.0f} MB"
    print(f"| {name} | {result.word_error:.1f}% | {delay} | {cost} |", flush=True)


def side_by_side(rows: list[Row], seconds: float) -> Result:
    with tempfile.NamedTemporaryFile(suffix=".wav") as blip:
        soundfile.write(blip.name, np.zeros(SAMPLE_RATE // 10), SAMPLE_RATE)
        starts = [
            min(launch([*each, blip.name])[1] for _ in range(3)) for each in (STREAMREC, PEER)
        ]
    ours, theirs = measure(STREAMREC, rows), measure(PEER, rows)
    print(HEADER)
    show("streamrec", ours, seconds)
    show("PocketSphinx, first pass", theirs, seconds)
    print(f"\n{theirs.cpu_seconds / ours.cpu_seconds:.1f} times less CPU.", end=" ")
    print(f"Start-up: {starts[0]:.2f} CPU s against {starts[1]:.2f}.\n")
    return theirs


class Stopwatch:
    """Stands in for one stage, and adds up the time of every call to it."""

    def __init__(self, stage: object, name: str, totals: Counter[str]) -> None:
        self._stage, self._name, self._totals = stage, name, totals

    def __getattr__(self, attribute: str) -> object:
        found = getattr(self._stage, attribute)
        return Stopwatch(found, self._name, self._totals) if callable(found) else found

    def __call__(self, *arguments: object, **options: object) -> object:
        began = time.perf_counter()
        result = self._stage(*arguments, **options)
        self._totals[self._name] += time.perf_counter() - began
        return result


def stages(rows: list[Row], seconds: float) -> None:
    totals: Counter[str] = Counter()
    loaded, whole = Recognizer(), 0.0
    for row in rows:
        recognizer, samples = loaded.fork(), read_audio(row.path)
        listener = recognizer._gate.listener
        for name, owner, attributes in (
            ("word detector", recognizer._gate, "detector"),
            ("front end", listener._scorer, "front_end"),
            ("adaptation", listener._scorer, "_vtln _fmllr"),
            ("senone scores", listener._scorer, "senones"),
            ("search and commits", listener, "_search"),
        ):
            for attribute in attributes.split():
                setattr(owner, attribute, Stopwatch(getattr(owner, attribute), name, totals))
        began = time.perf_counter()
        recognizer.feed(samples)
        recognizer.finish()
        whole += time.perf_counter() - began
    totals["the rest"] = whole - totals.total()
    print("| Stage | µs per 10 ms of audio | Share |\n|---|---|---|")
    for name, spent in totals.most_common():
        print(f"| {name} | {1e4 * spent / seconds:.0f} | {spent / whole:.0%} |")
    print()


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


if __name__ == "__main__":
    main()
