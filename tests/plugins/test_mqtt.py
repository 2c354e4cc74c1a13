"""Against a real Mosquitto on loopback."""

import getpass
import json
import os
import shutil
import socket
import subprocess
import threading

import pytest
import soundfile
from live import PAUSE, SPEECH_FILE, eventually, free_port, intent, send_signal
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from referees import rhasspy

from streamrec.events import Rejected, Wake

pytestmark = pytest.mark.slow


class Mosquitto:
    def __init__(self, room):
        self._room, self.port = room, free_port()

    def start(self, *settings):
        folder = self._room.folder
        lines = [
            *(f"user {getpass.getuser()}", "per_listener_settings true", "log_dest none"),
            *("set_tcp_nodelay true", "persistence true", f"persistence_location {folder}/"),
            *(f"listener {self.port} 127.0.0.1", "allow_anonymous true", *settings),
        ]
        (folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")
        program = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
        self.process = self._room.start(program, "-c", folder / "mosquitto.conf")
        eventually(self._listening)

    def _listening(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def watch(self):
        """The payloads of each topic, as a client with a lasting session gets them."""
        seen, ready = {}, threading.Event()
        client = Client(CallbackAPIVersion.VERSION2, "watcher", clean_session=False)
        client.on_message = lambda *a: seen.setdefault(a[2].topic, []).append(a[2].payload)
        client.on_subscribe = lambda *_: ready.set()
        client.reconnect_delay_set(0.05, 0.05)
        client.connect("127.0.0.1", self.port)
        client.subscribe("#", qos=1)
        client.loop_start()
        self._room.stack.callback(client.disconnect)
        assert ready.wait(60)
        self.publish = client.publish
        return seen


@pytest.fixture
def broker(room):
    return Mosquitto(room)


def test_events_hermes_and_discovery_are_published_and_a_crash_leaves_a_will(room, broker):
    broker.start()
    seen = broker.watch()
    kitchen = room.server(name="kök", plugins={"mqtt": {"port": broker.port, "hermes": True}})
    kitchen.say(Wake(text="hey c#", start=0, end=1, confidence=1), intent(state="on", level=3))
    message = json.loads(eventually(lambda: seen.get("hermes/intent/Light"))[0])
    assert (message["intent"]["intentName"], message["siteId"]) == ("Light", "kök")
    slots = {slot["slotName"]: slot["value"]["value"] for slot in message["slots"]}
    assert slots == json.loads(seen["streamrec/kök/intent"][0])["slots"]
    assert slots == {"state": "on", "level": 3}
    assert "hermes/hotword/hey_c_/detected" in seen

    announced = [topic for topic in list(seen) if topic.startswith("homeassistant/")]
    assert len(announced) == 5
    assert all(map(str.isascii, announced))
    sensor = json.loads(seen["homeassistant/sensor/streamrec_k_f6k/intent/config"][0])
    assert sensor["state_topic"] in seen
    availability = seen[sensor["availability_topic"]]
    send_signal([kitchen.server.report()["plugins"]["mqtt"]["pid"]])
    eventually(lambda: availability == [b"online", b"offline", b"online"])
    kitchen.close()
    eventually(lambda: availability[3:] == [b"offline"])


def test_a_skill_made_of_rhasspys_classes_holds_a_dialogue_with_a_daemon(room, broker):
    asr, manager, nlu, tts, wake = (
        rhasspy(f"rhasspyhermes.{name}") for name in ("asr", "dialogue", "nlu", "tts", "wake")
    )
    broker.start()
    seen = broker.watch()

    def receive(kind, number=0, **names):
        topic = kind.topic(**names)
        return kind.from_json(eventually(lambda: seen.get(topic, [])[number:])[0])

    def send(message):
        broker.publish(message.topic(), message.payload(), qos=1)

    grammar = "[Far]\n(1..20){distance} meters\n[Card]\n(ten:10){rank} of clubs"
    (room.folder / "sentences.ini").write_text(grammar)
    room.config.write_text(f"name = 'hall'\n[plugins.mqtt]\nport = {broker.port}\nhermes = true")
    flags = ["--wake", "go forward", "--grammar", room.folder / "sentences.ini"]
    daemon = room.daemon("--input", "-", *flags)
    eventually(lambda: seen.get("streamrec/hall/status"))
    daemon.stdin.write(SPEECH_FILE.read_bytes() + PAUSE)
    command = receive(nlu.NluIntent, intent_name="Far")
    assert (command.input, command.raw_input, command.site_id) == (
        "10 meters",
        "ten meters",
        "hall",
    )
    assert receive(wake.HotwordDetected, wakeword_id="go_forward").session_id == command.session_id
    assert receive(manager.DialogueSessionStarted).session_id == command.session_id
    assert receive(asr.AsrTextCaptured).text == "ten meters"
    assert receive(nlu.NluIntentParsed).slots == command.slots

    send(manager.DialogueContinueSession(command.session_id, "mine", "Which card?", ["Card"]))
    question = receive(tts.TtsSay)
    send(tts.TtsSayFinished("hall", question.id))
    receive(asr.AsrStartListening, 1)
    eventually(lambda: room.ask("status")["state"] == "listening")
    card, _ = soundfile.read(SPEECH_FILE.parent / "cards/001.wav", dtype="int16")
    daemon.stdin.write(PAUSE + card.tobytes() + PAUSE)
    answer = receive(nlu.NluIntent, intent_name="Card")
    assert (answer.session_id, answer.custom_data) == (command.session_id, "mine")
    assert [(slot.value["value"], slot.raw_value) for slot in answer.slots] == [("10", "ten")]

    send(manager.DialogueEndSession(answer.session_id))
    reasons = manager.DialogueSessionTerminationReason
    assert receive(manager.DialogueSessionEnded).termination.reason == reasons.NOMINAL
    assert receive(wake.HotwordToggleOn).site_id == receive(asr.AsrStopListening).site_id == "hall"

    action = manager.DialogueAction(True, intent_filter=["Far"], send_intent_not_recognized=True)
    send(manager.DialogueStartSession(action))
    receive(asr.AsrStartListening, 2)
    daemon.stdin.write(PAUSE + card.tobytes() + PAUSE)
    assert receive(manager.DialogueIntentNotRecognized).input == "ten of clubs"
    assert receive(nlu.NluIntentNotRecognized).site_id == "hall"


def test_without_its_dialogue_manager_only_what_was_heard_is_sent(room, broker):
    broker.start()
    seen = broker.watch()
    options = {"port": broker.port, "hermes": True, "dialogue": False}
    hall = room.server(name="hall", plugins={"mqtt": options})
    hall.say(Rejected(start=0, end=1, reason="no match"), intent())
    eventually(lambda: "hermes/intent/Light" in seen)
    topics = [topic for topic in list(seen) if topic.startswith("hermes")]
    assert topics == ["hermes/nlu/intentNotRecognized", "hermes/intent/Light"]


def test_a_broker_restart_loses_nothing_and_stale_commands_skip_hermes(room, broker):
    broker.start()
    seen = broker.watch()
    options = {"port": broker.port, "hermes": True, "max_age": 0.001}
    speaker = room.server(name="hall", plugins={"mqtt": options})
    numbers = [str(number) for number in range(100)]
    speaker.say(*numbers[:50])
    words = eventually(lambda: seen.get("streamrec/hall/word"))
    broker.process.terminate()
    broker.process.wait()
    speaker.say(intent(), *numbers[50:])
    broker.start()
    eventually(lambda: b'"99"' in words[-1])
    assert list(dict.fromkeys(json.loads(each)["text"] for each in words)) == numbers
    assert "streamrec/hall/intent" in seen
    assert "hermes/intent/Light" not in seen


def test_tls_and_credentials_are_used_and_a_wrong_one_is_named(room, broker, capfd):
    cert, key, users = (room.folder / name for name in ("cert", "key", "users"))
    request = (
        "openssl req -x509 -newkey ed25519 -nodes -subj /CN=t -addext subjectAltName=IP:127.0.0.1"
    )
    subprocess.run([*request.split(), "-out", cert, "-keyout", key], check=True)
    subprocess.run(["mosquitto_passwd", "-b", "-c", users, "ann", "sesame"], check=True)
    (room.folder / "password").write_text("sesame\r\n", "utf-8-sig")
    secure = [f"certfile {cert}", f"keyfile {key}", f"password_file {users}"]
    broker.start(f"listener {(port := free_port())} 127.0.0.1", *secure)
    seen = broker.watch()
    common = {"use": "mqtt", "port": port, "username": "ann"}
    plugins = {
        "good": {"ca_file": "cert", "password_file": "password"},
        "guess": {"ca_file": "cert", "password": "open"},
        "untrusted": {"tls": True, "password": "sesame"},
    }
    tables = {name: common | own | {"prefix": name} for name, own in plugins.items()}
    speaker = room.server(name="hall", plugins=tables)
    speaker.say("hello")
    eventually(lambda: "good/hall/word" in seen)
    log = []
    for complaint in ("refuses: Not authorized", "certificate verify failed"):
        eventually(lambda: log.append(capfd.readouterr().err) or complaint in "".join(log))  # noqa: B023
    assert not [topic for topic in list(seen) if topic.startswith(("guess", "untrusted"))]
    assert "sesame" not in "".join(log)
    send_signal(plugin["pid"] for plugin in speaker.server.report()["plugins"].values())
