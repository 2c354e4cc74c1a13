"""How soon the Wyoming server is ready for a large house, in what memory, and how soon it answers.

The house is made up, and a tenth of its names have a word that no dictionary has. Flite says the
commands, which are sent at the speed of speech and end with their last sound.
"""

import argparse
import asyncio
import os
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from idle import cpu_seconds
from streams import BYTES_PER_SECOND, CHUNK_BYTES, RATE, memory_mb
from wyoming.asr import Transcribe
from wyoming.audio import AudioChunk, AudioStart, AudioStop
from wyoming.client import AsyncClient

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from stand_in_house import TOKEN, StandInHouse

ROOMS = "kitchen bedroom office garage hallway nursery bathroom attic cellar porch pantry study"
SIDES = "north south east west guest"
PLACES = "ceiling corner window desk wall floor shelf door table mirror counter closet reading bed"
KINDS = {
    "light": ("light lamp spot strip", 35, "turn on the {}"),
    "switch": ("plug outlet heater switch", 20, "switch off the {}"),
    "sensor": ("humidity power battery voltage", 25, "what is the {}"),
    "cover": ("blind shade", 6, "open the {}"),
    "media_player": ("speaker display", 4, "pause the {}"),
    "fan": ("fan", 3, "turn off the {}"),
    "scene": ("evening morning", 3, "activate {}"),
    "climate": ("thermostat", 2, "set the {} to 21 degrees"),
    "lock": ("lock", 2, "unlock the {}"),
}
"""Each domain's nouns, its share of the entities, and a command."""
COMMANDS = 20
FORM = RATE, 2, 1


def made_up(count: int, chance: random.Random) -> tuple[dict[str, str], list[str]]:
    areas = [f"{side} {room}".title() for side in SIDES.split() for room in ROOMS.split()]
    names: dict[str, str] = {}
    while len(names) < count:
        [domain] = chance.choices(list(KINDS), [share for _, share, _ in KINDS.values()])
        place = chance.choice(PLACES.split())
        if chance.random() < 0.1:
            place = "".join(chance.choice("bdfklmnprstv") + chance.choice("aeiou") for _ in "abc")
        name = f"{chance.choice(areas)} {place} {chance.choice(KINDS[domain][0].split())}"
        names[name.title()] = f"{domain}.number_{len(names)}"
    return {entity: name for name, entity in names.items()}, areas


def spoken(text: str, voice: str) -> bytes:
    wav = subprocess.check_output(["flite", "-voice", voice, "-t", text, "-o", "/dev/stdout"])
    samples = np.frombuffer(wav, "<i2", offset=44)
    return samples[: np.flatnonzero(np.abs(samples) > 100)[-1]].tobytes()


async def ask(uri: str, pid: int, pcm: bytes) -> tuple[str, float, float]:
    """The transcript, and the seconds and CPU seconds from the end of the sound until it came."""
    async with AsyncClient.from_uri(uri) as client:
        for message in (Transcribe(), AudioStart(*FORM)):
            await client.write_event(message.event())
        for start in range(0, len(pcm), CHUNK_BYTES):
            await asyncio.sleep(CHUNK_BYTES / BYTES_PER_SECOND)
            await client.write_event(AudioChunk(*FORM, pcm[start : start + CHUNK_BYTES]).event())
        ended, spent = time.monotonic(), cpu_seconds(pid)
        await client.write_event(AudioStop().event())
        while (answer := await client.read_event()).type != "transcript":
            pass
        return answer.data["text"], time.monotonic() - ended, cpu_seconds(pid) - spent


def measure(server: subprocess.Popen, house: StandInHouse, uri: str, commands: int) -> None:
    def wait_for(words: str, what: str) -> None:
        began, spent = time.monotonic(), cpu_seconds(server.pid)
        if not any(words in line for line in server.stderr):
            sys.exit("the server has failed")
        seconds, cpu = time.monotonic() - began, cpu_seconds(server.pid) - spent
        peak = memory_mb(server.pid, "VmHWM")
        print(f"{what} in {seconds:.1f} s ({cpu:.1f} CPU s); peak so far {peak:.0f} MB")

    wait_for("serving on", "ready")
    right, waits = 0, []
    for number, entity in enumerate(random.Random(1).sample(sorted(house.entities), commands)):
        text = KINDS[entity.partition(".")[0]][2].format(house.entities[entity])
        pcm = spoken(text, ("slt", "rms", "awb")[number % 3])
        heard, *times = asyncio.run(ask(uri, server.pid, pcm))
        right += heard.replace(" the ", " ") == text.replace(" the ", " ")
        waits.append(times)
    (median, cpu), (worst, most_cpu) = 1000 * np.median(waits, 0), 1000 * np.max(waits, 0)
    print(f"{right} of {commands} commands word for word")
    print(f"answer: median {median:.0f} ms, worst {worst:.0f} ms (CPU {cpu:.0f}, {most_cpu:.0f})")
    for number in range(3):
        house.entities[f"light.new_{number}"] = f"Brand New Light {number}"
        house.tell()
        wait_for("the house now has", "a new name is known")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other options go to the server.")
    parser.add_argument("--entities", type=int, default=2000)
    parser.add_argument("--commands", type=int, default=COMMANDS)
    options, rest = parser.parse_known_args()
    entities, areas = made_up(options.entities, random.Random(0))
    floors = ["Upstairs", "Downstairs"]
    with tempfile.TemporaryDirectory() as folder, StandInHouse(entities, areas, floors) as house:
        (token := Path(folder, "token")).write_text(TOKEN)
        uri = f"unix://{folder}/socket"
        line = [sys.executable, "-m", "streamrec", "wyoming", "--config", os.devnull, "--uri", uri]
        line += ["--home-assistant", house.url, "--token-file", str(token), *rest]
        environment = os.environ | {"XDG_STATE_HOME": folder}
        with subprocess.Popen(line, stderr=subprocess.PIPE, text=True, env=environment) as server:
            try:
                measure(server, house, uri, options.commands)
            finally:
                server.terminate()


if __name__ == "__main__":
    main()
