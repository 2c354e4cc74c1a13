"""How many of a house's commands come out right, by Home Assistant's own matcher.

The house is a JSON file with lists of `areas` and `floors`, and `entities` that each have an
`entity_id` and a `name`. A recording whose text is no command counts as other talk.
"""

import argparse
import json
import time
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

import hassil
import numpy as np
import scenes
from home_assistant_intents import get_intents
from wyoming.audio import AudioFormat
from wyoming.wake import Detection

from streamrec import load_config, read_audio
from streamrec.audio.arrays import SAMPLE_RATE, Samples
from streamrec.config.loading import parse_setting
from streamrec.manifest import read_manifest
from streamrec.servers.home_assistant.names import ExposedEntity, House
from streamrec.servers.wyoming.models import Models
from streamrec.servers.wyoming.streams import Transcription, WakeStream

FORM = AudioFormat(SAMPLE_RATE, 2, 1)
CHUNK_BYTES = 640


def read_house(path: Path) -> House:
    table = json.loads(path.read_text())
    entities = tuple(ExposedEntity(e["entity_id"], (e["name"],)) for e in table["entities"])
    return House(entities=entities, areas=tuple(table["areas"]), floors=tuple(table["floors"]))


def matcher(house: House) -> Callable[[str], object]:
    """From a text to its intent and slots, or None."""
    intents = hassil.Intents.from_dict(get_intents("en"))
    names = [(n, n, {"domain": e.id.partition(".")[0]}) for e in house.entities for n in e.names]
    lists = {
        "name": hassil.TextSlotList.from_tuples(names, allow_template=False),
        "area": hassil.TextSlotList.from_strings(house.areas, allow_template=False),
        "floor": hassil.TextSlotList.from_strings(house.floors, allow_template=False),
    }

    def meaning(text: str) -> object:
        here = {"intent_context": {"area": "here"}, "best_slot_name": "name"}
        if not (found := text and hassil.recognize_best(text, intents, lists, **here)):
            return None
        return found.intent.name, {k: str(v.value).lower() for k, v in found.entities.items()}

    return meaning


def chunks(samples: Samples) -> Iterator[bytes]:
    pcm = (32767 * samples.clip(-1, 1)).astype("<i2").tobytes()
    return (pcm[start : start + CHUNK_BYTES] for start in range(0, len(pcm), CHUNK_BYTES))


def transcript(models: Models, samples: Samples, late_seconds: float) -> str | None:
    """With a wake phrase, the request starts so long after the detection; None without one."""
    sound, call = chunks(samples), None
    if models.spotter:
        spotting = WakeStream(models, None, None)
        spotting.begin(FORM)
        answers = (answer for pcm in sound for answer in spotting.accept_audio(FORM, pcm))
        if not any(isinstance(answer, Detection) for answer in answers):
            return None
        for _ in range(round(late_seconds * 2 * SAMPLE_RATE / CHUNK_BYTES)):
            spotting.accept_audio(FORM, next(sound, b""))
        call = spotting.call
    stream = Transcription(models, None, "en", call)
    stream.begin(FORM)
    for pcm in sound:
        stream.accept_audio(FORM, pcm)
    return stream.end()[-2].text


def after_call(call: Samples, command: Samples, gap_seconds: float) -> Samples:
    """Both at one level, with just so long between the end of one and the start of the other."""
    call, command = (0.5 * each / np.abs(each).max() for each in (call, command))
    (*_, end), (start, *_) = (np.flatnonzero(np.abs(each) > 0.015) for each in (call, command))
    gap, after = np.zeros(round(gap_seconds * SAMPLE_RATE)), np.zeros(SAMPLE_RATE)
    joined = np.r_[call[:end], gap, command[start:], after]
    return joined + np.random.default_rng(0).normal(0, 3e-4, len(joined))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("manifest", type=Path)
    parser.add_argument("house", type=Path)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--other", type=Path, help="more recordings that are no commands")
    parser.add_argument("--room", type=Path, help="an impulse response")
    parser.add_argument("--over", nargs=2, metavar=("SOUND", "DB"), help="so far below the voice")
    parser.add_argument("--wake", nargs=2, metavar=("PHRASE", "MANIFEST"), help="said before each")
    parser.add_argument("--gap", type=float, default=0.3, help="seconds after the wake phrase")
    parser.add_argument("--late", type=float, default=0.1, help="seconds to act on a detection")
    parser.add_argument("--verbose", action="store_true", help="list the mistakes")
    options = parser.parse_args()

    house, settings = read_house(options.house), dict(map(parse_setting, options.set))
    meaning, calls = matcher(house), []
    cases = [(row.path, row.text) for row in read_manifest(options.manifest)]
    cases += [(path, "") for path in (scenes.files_of(options.other) if options.other else ())]
    if options.wake:
        settings["wake"] = options.wake[:1]
        rows = read_manifest(Path(options.wake[1]))
        calls = [read_audio(row.path) for row in rows if row.text == options.wake[0]]
    places = [scenes.in_room(options.room)] if options.room else []
    places += (
        [scenes.over(Path(options.over[0]), float(options.over[1]), 0)] if options.over else []
    )
    models, counts = Models(load_config("/dev/null", **settings), house), Counter[str]()
    began = time.process_time()
    for number, (path, text) in enumerate(cases):
        samples = read_audio(path)
        if calls:
            samples = after_call(calls[number % len(calls)], samples, options.gap)
        for scene in places:
            samples = scene(samples)
        heard = transcript(models, samples, options.late)
        wanted, found = meaning(text), meaning(heard or "")
        if wanted:
            outcome = "right" if found == wanted else "wrong action" if found else "missed"
            outcome = "not woken" if heard is None else outcome
        else:
            outcome = "other talk obeyed" if found else "other talk ignored"
        counts[outcome] += 1
        if options.verbose and outcome not in ("right", "other talk ignored"):
            print(f"{outcome}: {path.name} {text!r} gave {heard!r}")
    commands = sum(count for name, count in counts.items() if not name.startswith("other"))
    seconds = (time.process_time() - began) / len(cases)
    print(f"{counts['right'] / commands:.1%} of {commands} right; {seconds:.2f} CPU s each")
    print(", ".join(f"{name}: {count}" for name, count in sorted(counts.items())))


if __name__ == "__main__":
    main()
