"""Misses against false alarms, and the CPU cost, of a grammar or of wake phrases.

    python benchmarks/commands.py SAYINGS [--grammar FILE] [--other MANIFEST_OR_FOLDER]...

SAYINGS is a manifest; a row without text holds some other word. With no grammar, its texts are
the wake phrases. `--other` recordings hold no command at all.
"""

import argparse
import time
from collections.abc import Sequence
from pathlib import Path

from streamrec import Recognizer
from streamrec.arrays import SAMPLE_RATE
from streamrec.audio import read_audio
from streamrec.events import Intent, SpeechEnd, Wake
from streamrec.manifest import read_manifest, recordings_in

SENSITIVITIES = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)

Found = list[Intent | Wake]


class Meter:
    def __init__(self, recognizer: Recognizer) -> None:
        self._recognizer = recognizer
        self.cpu_seconds = self.speech_seconds = self.seconds = 0.0

    def listen(self, path: Path) -> Found:
        samples, stream = read_audio(path), self._recognizer.fork()
        started = time.process_time()
        events = stream.feed(samples) + stream.finish()
        self.cpu_seconds += time.process_time() - started
        self.speech_seconds += sum(e.end - e.start for e in events if isinstance(e, SpeechEnd))
        self.seconds += len(samples) / SAMPLE_RATE
        return [event for event in events if isinstance(event, Intent | Wake)]


def files_of(source: Path) -> list[Path]:
    return recordings_in(source) if source.is_dir() else [row.path for row in read_manifest(source)]


def texts_at(found: Found, sensitivity: float) -> list[str]:
    return [event.text for event in found if event.confidence > 1 - sensitivity]


def percent(flags: Sequence[bool]) -> str:
    return f"{100 * sum(flags) / len(flags):.1f}%" if flags else "-"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sayings", type=Path)
    parser.add_argument("--grammar", default="")
    parser.add_argument("--other", type=Path, action="append", default=[])
    parser.add_argument("--model", default="en-us")
    parser.add_argument(
        "--sensitivity",
        type=float,
        default=max(SENSITIVITIES),
        help="of the one run; the rows below it are read off the events' confidence",
    )
    options = parser.parse_args()
    rows = read_manifest(options.sayings)
    wake = [] if options.grammar else sorted({row.text for row in rows if row.text})
    recognizer = Recognizer(
        model=options.model, grammar=options.grammar, wake=wake, sensitivity=options.sensitivity
    )
    on_sayings, on_others = Meter(recognizer), Meter(recognizer)
    heard = [(row.text.lower(), on_sayings.listen(row.path)) for row in rows]
    false = [e for each in options.other for path in files_of(each) for e in on_others.listen(path)]

    minutes = on_others.seconds / 60
    print(f"| Sensitivity | Missed | Other words accepted | False in {minutes:.0f} min |")
    print("|---|---|---|---|")
    for level in (each for each in SENSITIVITIES if each <= options.sensitivity):
        said = [(text, [each.lower() for each in texts_at(found, level)]) for text, found in heard]
        missed = percent([found != [text] for text, found in said if text])
        accepted = percent([bool(found) for text, found in said if not text])
        print(f"| {level} | {missed} | {accepted} | {len(texts_at(false, level))} |")
    for name, meter in (("the sayings", on_sayings), ("the others", on_others)):
        if meter.speech_seconds:
            share = meter.cpu_seconds / meter.speech_seconds
            print(f"{name}: {share:.1%} of a core during {meter.speech_seconds:.0f} s of speech")


if __name__ == "__main__":
    main()
