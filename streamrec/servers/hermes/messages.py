"""Events as the bodies of Hermes messages, and the requests that skills send back."""

import re
from contextlib import suppress
from datetime import datetime
from typing import Any, Literal

import msgspec

from streamrec.events import Entity, Intent, Rejected, Wake

Body = dict[str, Any]
Message = tuple[str, Body]
"""A topic, and the body that is sent to it."""

DEFAULT_SITE = "default"


class Question(msgspec.Struct, rename="camel", kw_only=True):
    """What a skill says before it waits for an answer, and which answers it takes."""

    text: str | None = None
    intent_filter: list[str] | None = None
    send_intent_not_recognized: bool | None = None


class Opening(Question, kw_only=True):
    type: Literal["action", "notification"] = "action"
    can_be_enqueued: bool | None = None


class StartSession(msgspec.Struct, rename="camel"):
    init: Opening
    site_id: str | None = None
    custom_data: Any = None


class ContinueSession(Question, kw_only=True):
    session_id: str
    custom_data: Any = None


class EndSession(msgspec.Struct, rename="camel"):
    session_id: str
    text: str | None = None
    custom_data: Any = None


class IntentSwitch(msgspec.Struct, rename="camel"):
    intent_id: str
    enable: bool | None = None


class Configure(msgspec.Struct, rename="camel"):
    intents: list[IntentSwitch]
    site_id: str | None = None


class SayFinished(msgspec.Struct, rename="camel"):
    id: str | None = None


Request = StartSession | ContinueSession | EndSession | Configure | SayFinished

REQUESTS: dict[str, type[Request]] = {
    "hermes/dialogueManager/startSession": StartSession,
    "hermes/dialogueManager/continueSession": ContinueSession,
    "hermes/dialogueManager/endSession": EndSession,
    "hermes/dialogueManager/configure": Configure,
    "hermes/tts/sayFinished": SayFinished,
}


def topic_level(text: str) -> str:
    """Make a text fit to be one level of a topic, with no wildcard in it."""
    return re.sub(r"[^\w:.-]", "_", text[:200]) or "_"


def hotword(event: Wake, ids: Body) -> Message:
    name = topic_level(event.text)
    return f"hermes/hotword/{name}/detected", {"modelId": name, "modelType": "universal", **ids}


def intent(event: Intent, ids: Body) -> Message:
    """Return the message of an accepted command. `ids` name the site and the session."""
    # A daemon of an earlier release sends slots but no entities.
    entities = event.entities or [Entity(name, v, str(v)) for name, v in event.slots.items()]
    return f"hermes/intent/{topic_level(event.name)}", {
        "input": event.written,
        "rawInput": event.text,
        "intent": {"intentName": event.name, "confidenceScore": event.confidence},
        "slots": [_slot(entity, event.confidence) for entity in entities],
        "asrTokens": [_tokens(event.written, event.confidence)],
        "asrConfidence": event.confidence,
        **ids,
    }


def not_recognized(event: Intent | Rejected, ids: Body) -> Message:
    """Return the message of a refused command. Its input is empty for rejected speech."""
    said = event.text if isinstance(event, Intent) else ""
    return "hermes/nlu/intentNotRecognized", {"input": said, **ids}


def text_captured(event: Intent, ids: Body) -> Message:
    heard = {"text": event.text, "likelihood": event.confidence}
    return "hermes/asr/textCaptured", {**heard, "seconds": round(event.end - event.start, 3), **ids}


def _slot(entity: Entity, confidence: float) -> Body:
    slot = {
        "entity": entity.source or entity.name,
        "slotName": entity.name,
        "value": _value(entity),
        "rawValue": entity.text,
        "confidence": confidence,
    }
    if entity.written_range and entity.text_range:
        bounds = *entity.written_range, *entity.text_range
        slot["range"] = dict(zip(("start", "end", "rawStart", "rawEnd"), bounds, strict=True))
    return slot


def _value(entity: Entity) -> Body:
    kind = entity.kind or ("Unknown" if isinstance(entity.value, str) else "Number")
    value = {"kind": kind, "value": entity.value} | ({"unit": entity.unit} if entity.unit else {})
    if kind == "Date" and "T" in str(entity.value):
        # Rhasspy sends the result of `!datetime` as Unix time.
        with suppress(ValueError, OverflowError):
            value["value"] = datetime.fromisoformat(str(entity.value)).timestamp()
    return value


def _tokens(text: str, confidence: float) -> list[Body]:
    return [
        {"value": w[0], "confidence": confidence, "rangeStart": w.start(), "rangeEnd": w.end()}
        for w in re.finditer(r"\S+", text)
    ]
