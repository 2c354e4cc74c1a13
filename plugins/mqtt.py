"""Publishes events to an MQTT broker, with Home Assistant's discovery and Rhasspy's Hermes."""

import json
import logging
import os
import re
import socket
import ssl
import sys
import threading
import time
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any, Literal

from msgspec import Meta

from streamrec.errors import ConfigError
from streamrec.events import Event, Status, encode
from streamrec.files.lazy import require
from streamrec.files.text import read_text
from streamrec.servers.hermes.dialogue import without_dialogue
from streamrec.servers.hermes.messages import REQUESTS, Message, topic_level
from streamrec.servers.hermes.service import DialogueService
from streamrec.transport.endpoints import Port

require("paho.mqtt", extra="mqtt")

TYPES = ["word", "utterance", "intent", "rejected", "wake", "gap", "status"]

KEEPALIVE_SECONDS = 20
"""The time between pings. More saves traffic, but a lost daemon is shown as offline later."""
FIRST_DELAY_SECONDS = 0.25
"""The wait before the first attempt to reconnect."""
MAX_DELAY_SECONDS = 10
"""The longest wait between attempts."""

Topic = Annotated[str, Meta(pattern=r"^[^#+$\x00][^#+\x00]*$", max_length=200)]

log = logging.getLogger(__name__)


def _types(options: dict[str, Any]) -> list[str]:
    """Return the event types to take. Hermes needs `asleep` too, which ends a session."""
    return [*TYPES, "asleep"] if options.get("hermes") else TYPES


def run(
    events: Iterator[Event],
    host: Annotated[str, Meta(min_length=1)] = "127.0.0.1",
    port: Port | None = None,
    username: str = "",
    password: str = "",
    password_file: Path | None = None,
    tls: bool = False,
    ca_file: Path | None = None,
    cert_file: Path | None = None,
    key_file: Path | None = None,
    prefix: Topic = "streamrec",
    qos: Literal[0, 1, 2] = 1,
    discovery: bool = True,
    discovery_prefix: Topic = "homeassistant",
    hermes: bool = False,
    max_age: Annotated[float, Meta(gt=0, le=1e9)] = 30.0,
    dialogue: bool = True,
) -> None:
    if password_file:
        password = read_text(password_file).strip("\n")
    if password and not username:
        raise ConfigError("a password needs a `username`")
    name = os.environ["STREAMREC_NAME"]
    broker = _Broker(f"{prefix}/{name}/availability")

    def send(message: Message) -> None:
        broker.client.publish(message[0], json.dumps(message[1]), qos)

    def deliver(message: Message) -> None:
        broker.deliver(message[0], json.dumps(message[1]).encode(), qos)

    sessions = None
    if hermes and dialogue:
        sessions = DialogueService(name, os.environ["STREAMREC_CONTROL"], send)
        broker.subscribe(REQUESTS, sessions.receive)
        sessions.start()
    if username:
        broker.client.username_pw_set(username, password or None)
    if tls := tls or bool(ca_file or cert_file):
        broker.client.tls_set_context(_tls_context(ca_file, cert_file, key_file))
    broker.open(host, port or (8883 if tls else 1883))
    for event in events:
        base = f"{prefix}/{topic_level(event.room)}"
        of_hub = isinstance(event, Status) and event.rooms is not None
        if discovery and not of_hub and base not in broker.retained:
            parts = _discovery(event.room, base, broker.availability, max_age)
            broker.publish_retained(
                base, [(f"{discovery_prefix}/{path}", body) for path, body in parts]
            )
        if event.transient:
            broker.client.publish(f"{base}/{event.type}", encode(event), 0, event.type == "status")
        else:
            broker.deliver(f"{base}/{event.type}", encode(event), qos)
        # A Hermes message has no time in it, so a stale one is held back here.
        if not hermes or of_hub or time.time() - event.time > max_age:
            continue
        if sessions:
            sessions.handle_event(event, deliver)
        else:
            for message in without_dialogue(event):
                deliver(message)
    broker.close()


class _Broker:
    """A connection that reconnects by itself, on the library's thread."""

    def __init__(self, availability: str) -> None:
        from paho.mqtt.client import Client
        from paho.mqtt.enums import CallbackAPIVersion

        self.availability = availability
        self.retained: dict[str, list[Message]] = {}
        # With the same client id each time, the broker sends an old connection's will before the
        # new connection says that it is online, and not after.
        place = zlib.crc32(os.fsencode(os.environ["STREAMREC_CONTROL"] + availability))
        self.client = client = Client(CallbackAPIVersion.VERSION2, f"streamrec{place:08x}")
        self._change = threading.Condition()
        self._sent: set[int] = set()
        self._problem = ""
        self._topics: list[tuple[str, int]] = []
        client.will_set(availability, "offline", qos=1, retain=True)
        client.reconnect_delay_set(FIRST_DELAY_SECONDS, MAX_DELAY_SECONDS)  # type: ignore[arg-type]
        client.on_connect, client.on_publish = self._on_connect, self._on_publish
        client.on_connect_fail = self._on_connect_fail
        client.on_disconnect = self._on_disconnect

    def open(self, host: str, port: int) -> None:
        self.client.connect_async(host, port, KEEPALIVE_SECONDS)
        self.client.loop_start()

    def close(self) -> None:
        if self.client.is_connected():
            self.deliver(self.availability, b"offline", qos=1, retain=True)
            self.client.disconnect()
            self.client.loop_stop()

    def subscribe(self, topics: Iterable[str], receive: Callable[[str, bytes], None]) -> None:
        """Subscribe, before `open`. Retained messages are ignored, since they may be of any age."""

        def on_message(client: Any, _: Any, message: Any) -> None:
            if not message.retain:
                receive(message.topic, message.payload)

        self._topics, self.client.on_message = [(topic, 1) for topic in topics], on_message

    def publish_retained(self, key: str, messages: list[Message]) -> None:
        """Publish retained messages now and at each reconnection, as a broker may lose them."""
        self.retained[key] = messages
        if self.client.is_connected():
            self._retain(messages)

    def deliver(self, topic: str, payload: bytes, qos: int, retain: bool = False) -> None:
        """Publish, and wait until the broker has it, so the stored progress never runs ahead."""
        with self._change:
            self._change.wait_for(self.client.is_connected)
            self._sent.clear()
        message_id = self.client.publish(topic, payload, qos, retain).mid
        with self._change:
            self._change.wait_for(lambda: not qos or message_id in self._sent)

    def _retain(self, messages: list[Message]) -> None:
        for topic, body in messages:
            self.client.publish(topic, json.dumps(body), qos=1, retain=True)

    def _on_connect(self, client: Any, _: Any, flags: Any, reason: Any, properties: Any) -> None:
        if reason.is_failure:
            self._log_problem(f"the broker refuses: {reason}")
            return
        log.info("connected to %s:%d", client.host, client.port)
        self._problem = ""
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if self._topics:
            client.subscribe(self._topics)
        client.publish(self.availability, "online", qos=1, retain=True)
        for messages in list(self.retained.values()):
            self._retain(messages)
        with self._change:
            self._change.notify_all()

    def _on_publish(self, client: Any, _: Any, message_id: int, *outcome: Any) -> None:
        with self._change:
            self._sent.add(message_id)
            self._change.notify_all()

    def _on_connect_fail(self, client: Any, _: Any) -> None:
        # The library passes no reason, but calls this while it handles the exception.
        self._log_problem(f"cannot reach {client.host}:{client.port}: {sys.exception()}")

    def _on_disconnect(self, client: Any, _: Any, flags: Any, reason: Any, properties: Any) -> None:
        if reason.is_failure and not self._problem:
            self._log_problem("the connection to the broker was lost")

    def _log_problem(self, problem: str) -> None:
        if problem != self._problem:
            log.warning("%s; trying on", problem)
        self._problem = problem


def _tls_context(authority: Path | None, cert: Path | None, key: Path | None) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=authority)
        if cert:
            context.load_cert_chain(cert, key)
    except OSError as error:
        files = ", ".join(str(path) for path in (authority, cert, key) if path)
        raise ConfigError(f"cannot use {files}: {error.strerror}") from None
    return context


def _discovery(room: str, base: str, availability: str, max_age: float) -> Iterator[Message]:
    """Yield the discovery messages of a room's device, with topics below the discovery prefix."""
    node = re.sub("[^A-Za-z0-9_-]", lambda found: f"_{ord(found[0]):x}", base.replace("/", "_"))
    device = {"identifiers": [node], "name": f"streamrec {room}", "model": "streamrec"}
    sensors = {
        "utterance": ("Last heard", "value_json.text[:255]"),
        "intent": ("Last intent", "value_json.name[:255]"),
        "status": ("State", "value_json.state"),
    }
    for kind, (name, value) in sensors.items():
        sensor = {
            "name": name,
            "unique_id": f"{node}_{kind}",
            "state_topic": f"{base}/{kind}",
            "value_template": "{{ " + value + " }}",
            "availability_topic": availability,
            "device": device,
        }
        # The state expires, since a hub stays available while one of its rooms is gone.
        extra = (
            {"expire_after": 30}
            if kind == "status"
            else {"json_attributes_topic": f"{base}/{kind}"}
        )
        yield f"sensor/{node}/{kind}/config", sensor | extra
    for kind in ("intent", "wake"):
        fresh = f"'fresh' if now().timestamp() - value_json.time <= {max_age} else 'stale'"
        trigger = {
            "automation_type": "trigger",
            "type": kind,
            "subtype": "heard",
            "topic": f"{base}/{kind}",
            "value_template": "{{ " + fresh + " }}",
            "payload": "fresh",
            "device": device,
        }
        yield f"device_automation/{node}/{kind}/config", trigger
