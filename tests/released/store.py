"""Has the running release write a small file of each of its formats into a folder.

README.md tells how to run it.
"""

import json
import re
import shutil
import sys
from pathlib import Path

import msgspec
import numpy as np
from live import eventually, text_of
from recordings import DATA
from released.outside import Home, evaluation, pcm, spoken
from sayings import in_a_room, manifest_of, said, saved
from stand_in_house import StandInHouse

from streamrec import events, load_config

SMALL_SPHINX = DATA / "an4_ci_cont"
CARDS = ["ten of clubs", "four of hearts", "seven of spades", "queen of clubs", "five of hearts"]
ITALIAN = "ciao cecchi gnocchi casa sacco zio hotar 3"
DIARY = """
history = { enabled = true, days = 36500 }
[plugins.diary]
use = "diary.py"
file = "diary.txt"
"""


def hum():
    """Bursts of a machine, which the built-in detector takes for speech."""
    time = np.arange(12000) / 16000
    burst = sum(np.sin(2 * np.pi * hz * time) for hz in (5000, 6100, 7200))
    return in_a_room(*[0.05 * burst] * 3)


def settings(home, out):
    (out / "defaults.toml").write_text(home.run("config"))
    loaded = msgspec.json.encode(load_config(out / "config.toml")).decode()
    (out / "config.json").write_text(loaded.replace(str(out), "FOLDER") + "\n")


def every_event(_, out):
    values = {
        **{"v": 1, "run": "9f2c41d0", "prev": 1, "source": "mic", "room": "kök"},
        **{"time": 1797828413.52, "at": 12.84, "start": 12.02, "end": 12.47, "confidence": 0.93},
        **{"text": "tänd", "name": "Light", "reason": "muted", "of": "wake", "first_room": "hall"},
        **{"state": "no_audio", "detail": "unplugged", "level_db": -41.5, "load": 0.25},
        **{"backlog": 1.5, "effort": 0.8, "latest": {"word": 4}, "rooms": 2},
        "slots": {"place": "hall", "level": 3, "share": 0.5, "on": True},
        "alternatives": [events.Alternative("vänd", 0.04)],
        **{"written": "Tänd!", "language": "sv", "nearest": "tänd lampan", "dictating": True},
        "entities": [events.Entity("level", 3, "tre", (5, 8), (5, 6), "levels", "Number", "%")],
        "failed_plugins": {"mqtt": "it ended"},
    }
    with (out / "events.jsonl").open("wb") as file:
        for seq, kind in enumerate(events.TYPES.values(), 2):
            own = {"seq": seq} | ({"reason": "timeout"} if kind is events.Asleep else {})
            fields = {name: (values | own)[name] for name in kind.__struct_fields__}
            file.write(events.encode(kind(**fields)) + b"\n")


def history_and_place(home, out):
    shutil.copy(out / "diary.py", home.config)
    daemon = home.daemon(DIARY + 'stuck_at = "garage"')
    daemon.stdin.write(pcm(spoken("stop", "garage", "stop")))
    eventually(lambda: "garage" in text_of(home.config / "diary.txt"))
    daemon.stdin.close()
    daemon.wait()
    shutil.copytree(home.state, out / "state", dirs_exist_ok=True)


def mute(home, out):
    home.daemon("")
    home.run("mute")
    shutil.copytree(home.state / "muted", out / "muted")


def house(home, out):
    entities = {"light.a": "Reading Lamp", "cover.b": "Zorblat"}
    with StandInHouse(entities, ["Snug"], ["Attic"], ["good night house"]) as stand_in:
        home.wyoming_for(stand_in.url)
        eventually((kept := home.house_file(stand_in.url)).exists)
    shutil.copy(kept, out / "house.json")


def kept_recording(home, out):
    daemon = home.daemon("keep.enabled = true")
    daemon.stdin.write(pcm(spoken("stop")))
    daemon.stdin.close()
    daemon.wait()
    shutil.copytree(home.state / "heard", out / "heard")


def takes(home, out):
    sound = saved(home.folder / "stop.wav", spoken("stop"))
    flags = ["--takes", 1, "--speaker", "Åsa", "--input", sound]
    home.run("record", "stop", *flags, "--out", out / "takes")


def keys(home, out):
    """The keys themselves are taken out, so that no secret is published."""
    home.run("keys", "kitchen")
    text = (home.config / "keys" / "kitchen.key_secret").read_text()
    blank = re.sub(r'(public|secret)-key = ".{40}"', r'\1-key = "<\1>"', text)
    (out / "key-file.txt").write_text(blank)


def codebook_model(home, out):
    manifest = manifest_of(home.folder / "takes", ["stop", "garage"])
    flags = ["--codebook", 32, "--features", "lpcc"]
    home.run("train", "words", manifest, *flags, "--out", out / "codebook-words")


def adapted_models(home, out):
    manifest = manifest_of(home.folder / "cards", CARDS)
    flags = ["--model", SMALL_SPHINX, "--dictionary", out / "cards.dic"]
    home.run("adapt", manifest, *flags, "--out", out / "adapted")
    # Of en-us the arrays have megabytes, so only their shapes are kept beside the base's checksum.
    home.run("adapt", manifest, "--out", hollow := out / "adapted-en-us")
    arrays = dict(np.load(hollow / "adaptation.npz"))
    arrays |= {name: np.zeros_like(arrays[name]) for name in ("means", "log_weights")}
    np.savez_compressed(hollow / "adaptation.npz", **arrays)


def language_model(home, out):
    (home.folder / "cards.txt").write_text("\n".join(CARDS))
    home.run("train", "lm", "cards.txt", "--out", out / "cards.arpa")


def detector(home, out):
    talk = saved(home.folder / "talk.wav", in_a_room(*map(said, CARDS)))
    room = saved(home.folder / "room.wav", np.tile(hum(), 8))
    home.run("train", "detector", talk, "--silence", room, "--out", out / "detector.json")


def pronunciations(home, out):
    (out / "own.dic").write_text(home.run("pronounce", "--language", out / "own.rules", ITALIAN))


def report(home, out):
    (out / "evaluation.json").write_text(json.dumps(evaluation(home)) + "\n")


if __name__ == "__main__":
    for write in (
        *(settings, every_event, history_and_place, kept_recording, takes, keys, codebook_model),
        *(adapted_models, language_model, detector, pronunciations, report, mute, house),
    ):
        with Home() as home:
            write(home, Path(sys.argv[1]).absolute())
