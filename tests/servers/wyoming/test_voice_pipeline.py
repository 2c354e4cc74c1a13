"""A house's commands, from the wake phrase to the transcript, as Home Assistant asks for them."""

import asyncio
import signal
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from live import STREAMREC, eventually, free_port
from sayings import in_a_room
from scenes import SENTENCES, spoken
from stand_in_house import TOKEN, StandInHouse
from wyoming.asr import Transcribe
from wyoming.audio import AudioChunk, AudioFormat, AudioStart, AudioStop
from wyoming.client import AsyncTcpClient
from wyoming.wake import Detect

from streamrec import Config
from streamrec.config import with_settings
from streamrec.servers.wyoming.handover import Splice, WakeCall
from streamrec.servers.wyoming.models import Models
from streamrec.servers.wyoming.streams import Transcription

pytestmark = pytest.mark.slow

FORM, CHUNK_BYTES = (16000, 2, 1), 3200
ENTITIES = {"light.a": "Kitchen Light", "switch.b": "Zorblat 2", "light.c": "台灯", "fan.d": "🌀"}
CUSTOM = "intents: {Feed: {data: [{sentences: ['feed the %s']}]}}"
SENTENCES_INI = "[Light]\nturn (on | off) the (telly:TV | light)\ndim to 0..100 percent\n"


def pcm_of(*texts, voice="slt", pause=0.3):
    sounds = (spoken(text, voice) for text in texts)
    trimmed = (each[slice(*np.flatnonzero(abs(each) > 0.003)[[0, -1]])] for each in sounds)
    return (32767 * in_a_room(*trimmed, pause=pause)).astype("<i2").tobytes()


def chunks(pcm):
    starts = range(0, len(pcm), CHUNK_BYTES)
    return [AudioChunk(*FORM, pcm[start : start + CHUNK_BYTES]).event() for start in starts]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("house"), free_port()
    (folder / "token").write_text(TOKEN)
    (folder / "pets.yaml").write_text(CUSTOM % "cat")
    with StandInHouse(ENTITIES, ["Office"], triggers=["good night house", "oops ("]) as house:
        line = [*STREAMREC, "--verbose", "wyoming", "--config", "/dev/null"]
        line += ["--uri", f"tcp://127.0.0.1:{port}", "--wake", "hey computer"]
        line += ["--home-assistant", house.url, "--token-file", folder / "token"]
        line += ["--custom-sentences", folder / "pets.yaml"]
        with (
            (folder / "log").open("w") as log,
            subprocess.Popen(["env", f"XDG_STATE_HOME={folder}", *line], stderr=log) as process,
        ):
            logged = (folder / "log").read_text
            try:
                eventually(lambda: "serving on" in logged())
                yield SimpleNamespace(
                    port=port, house=house, folder=folder, process=process, logged=logged
                )
            finally:
                process.terminate()
    assert process.returncode == 0
    assert TOKEN not in logged()
    assert "Traceback" not in logged()


async def transcribe(port, sound):
    async with AsyncTcpClient("127.0.0.1", port) as client:
        opening = [Transcribe(language="en").event(), AudioStart(*FORM).event()]
        for event in (*opening, *sound, AudioStop().event()):
            await client.write_event(event)
        while (answer := await client.read_event()).type != "transcript":
            pass
        return answer.data["text"]


def hear(server, text):
    return asyncio.run(transcribe(server.port, chunks(pcm_of(text))))


@pytest.mark.parametrize(
    "written",
    [
        "turn on the Kitchen Light",
        "turn off Zorblat 2",
        "set the Office brightness to 45 percent",
        "good night house",
        "feed the cat",
    ],
)
def test_a_command_comes_back_as_home_assistant_writes_it(server, written):
    assert hear(server, written.lower()) == written


def test_other_talk_gives_an_empty_transcript(server):
    assert [hear(server, text) for text in SENTENCES[:3]] == [""] * 3


def test_what_cannot_be_said_is_reported(server):
    for report in (
        'light.c, "台灯" is left out',
        'fan.d, "🌀": cannot be said',
        'trigger "oops ("',
    ):
        assert report in server.logged()


@pytest.mark.parametrize(("voice", "resent"), [("slt", 0), ("rms", 0), ("awb", 15)])
def test_a_command_keeps_the_start_that_went_to_the_wake_stream(server, voice, resent):
    """The detection is acted on 0.9 s after the phrase, when "turn off" is long gone."""
    sound = chunks(pcm_of("hey computer", "turn off the kitchen light", voice=voice))
    turn = len(chunks(pcm_of("hey computer", voice=voice))) + 6

    async def pipeline():
        async with AsyncTcpClient("127.0.0.1", server.port) as client:
            for event in (Detect().event(), AudioStart(*FORM).event(), *sound[:turn]):
                await client.write_event(event)
            assert (await client.read_event()).type == "detection"
        return await transcribe(server.port, sound[turn - resent :])

    assert asyncio.run(pipeline()) == "turn off the Kitchen Light"


@pytest.mark.parametrize("first", [0, 7000, 9000, 12000])
def test_a_request_is_joined_to_its_call_with_no_sound_lost_or_doubled(first):
    sound = np.random.default_rng(0).normal(size=20000).astype(np.float32)
    sound[8500:10000] = 0
    call = WakeCall(sound[:12000], phrase_end=8000)
    splice = Splice(call, drops_phrase=True)
    joined = np.concatenate([splice.push(block) for block in sound[first:].reshape(-1, 100)])
    assert np.array_equal(joined, sound[call.command_start :])


def test_a_new_name_is_heard_with_no_restart(server):
    server.house.entities["lock.e"] = "Garden Gate"
    server.house.tell()
    eventually(lambda: "the house now has" in server.logged())
    assert hear(server, "unlock the garden gate") == "unlock the Garden Gate"


def test_sighup_reads_the_files_again_and_a_mistake_changes_nothing(server):
    for pet, outcome, heard in (("(dog", "old settings stay", "cat"), ("dog", "reloaded", "dog")):
        (server.folder / "pets.yaml").write_text(CUSTOM % pet)
        server.process.send_signal(signal.SIGHUP)
        eventually(lambda: outcome in server.logged())  # noqa: B023
        assert hear(server, f"feed the {heard}") == f"feed the {heard}"


@pytest.fixture(scope="module")
def grammar(tmp_path_factory):
    (path := tmp_path_factory.mktemp("grammar") / "sentences.ini").write_text(SENTENCES_INI)
    return str(path)


def answer(models, pcm, language=None):
    stream, form = Transcription(models, None, language), AudioFormat(*FORM)
    stream.begin(form)
    stream.accept_audio(form, pcm)
    whole = stream.end()[-2]
    return whole.text, whole.language


def test_a_request_gives_one_sentence_and_only_if_that_is_what_was_asked(grammar):
    models = Models(Config(grammar=grammar))
    cases = {
        ("turn on the telly", "dim to ten percent"): "turn on the TV",
        ("dim to", "ten percent"): "dim to 10 percent",
        ("whatever you do today, never", "turn off the light"): "",
        (): "",
    }
    assert {texts: answer(models, pcm_of(*texts, pause=0.8))[0] for texts in cases} == cases


def test_whisper_verifies_commands_and_writes_the_rest_in_the_language_asked_for(grammar):
    models = Models(Config(grammar=grammar, model="whisper-tiny"))
    assert answer(models, pcm_of("turn on the telly"), "en-GB") == ("turn on the TV", "en")
    errand = pcm_of("add milk to my shopping list", voice="rms")
    assert answer(models, errand)[0] == "Add milk to my shopping list."
    assert answer(models, pcm_of("turn on the telly"), "de-CH")[1] == "de"
    assert answer(models, bytes(32000)) == ("", "en")
    models = Models(with_settings(models.config, {"wyoming.free_text": False}))
    assert answer(models, errand, "de") == ("", "en")


NETWORK = """
import signal, subprocess, sys, queue, zeroconf
def ip(line, *prefix):
    subprocess.run([*prefix, "ip", *line.split()], check=True)
server = subprocess.Popen(["unshare", "--net", *sys.argv[1:]], stderr=subprocess.PIPE, text=True)
try:
    assert "no authentication" in server.stderr.readline()
    server.send_signal(signal.SIGSTOP)
    inside = "nsenter", "--net", f"--target={server.pid}"
    ip(f"link add here type veth peer name there netns {server.pid}")
    for prefix, device, host in ((), "here", 1), (inside, "there", 2):
        ip(f"address add 192.0.2.{host}/24 dev {device}", *prefix)
        ip(f"link set {device} up", *prefix)
    server.send_signal(signal.SIGCONT)
    with zeroconf.Zeroconf() as listener:
        kind, news = "_wyoming._tcp.local.", queue.Queue()
        zeroconf.ServiceBrowser(listener, kind, [lambda **change: news.put(change)])
        found = listener.get_service_info(kind, news.get(timeout=60)["name"], timeout=60_000)
        print(found.name, *found.parsed_addresses(), found.port)
        server.terminate()
        while news.get(timeout=60)["state_change"].name != "Removed":
            pass
finally:
    server.kill()
"""


def test_beyond_loopback_it_is_found_by_zeroconf_and_says_goodbye(grammar):
    """Server and browser have a network namespace each, joined by a cable and by nothing else."""
    apart = ["unshare", "--map-root-user", "--net"]
    if subprocess.run([*apart, "ip", "link", "add", "type", "veth"]).returncode:
        pytest.skip("this machine allows no network namespaces")
    line = [*STREAMREC, "wyoming", "--config", "/dev/null", "--grammar", grammar]
    line += ["--uri", "tcp://0.0.0.0:10300", "--set", "name=den"]
    found = subprocess.check_output([*apart, sys.executable, "-c", NETWORK, *line], text=True)
    assert found == "streamrec-den-10300._wyoming._tcp.local. 192.0.2.2 10300\n"
