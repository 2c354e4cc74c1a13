"""The sessions in which Rhasspy's skills answer a command, ask back, or speak unasked.

A site has one session at a time. It listens, then waits for a skill, then has the skill's text
spoken, and then listens again or ends. Speaking is left to whoever serves `hermes/tts/say`.
"""

import math
import time
import uuid
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

from streamrec.events import Asleep, Event, Intent, Rejected, Wake
from streamrec.servers.hermes import messages
from streamrec.servers.hermes.messages import Body, Message, Opening, Question

SESSION_SECONDS = 30.0
"""How long a session waits for the speaker or for a skill, as in Rhasspy."""
SPEECH_START_SECONDS = 3.0
"""The time that a speech service gets to start speaking a text."""
CHARACTERS_PER_SECOND = 10
"""The slowest expected speed of speech. A lower one keeps a room deaf longer if nothing speaks."""
MAX_SPEECH_SECONDS = 60.0
"""The longest that a room ignores its microphone for one text."""
ECHO_SECONDS = 0.25
"""The microphone is ignored for this long after the speech has ended."""
MAX_QUEUED = 100
"""The most sessions that may wait at one site."""
MAX_SITES = 1000

_MANAGER = "hermes/dialogueManager"


class SiteControl(Protocol):
    """What a dialogue asks of a site's daemon."""

    def ignore(self, site: str, seconds: float) -> None: ...

    def listen(self, site: str) -> None:
        """Have the daemon listen as if its wake phrase had been said."""


@dataclass
class _Session:
    site: str
    id: str
    custom_data: Any = None
    wake_phrase: str | None = None
    question: Question | None = None
    """The skill's latest question. Without one, the session ends once its text is spoken."""
    state: Literal["listening", "waiting", "speaking"] = "waiting"
    deadline: float = math.inf
    say_id: str = ""

    @property
    def ids(self) -> Body:
        return {"siteId": self.site, "sessionId": self.id}

    @property
    def about(self) -> Body:
        return {**self.ids, "customData": self.custom_data}


@dataclass
class _Site:
    session: _Session | None = None
    queue: deque[tuple[_Session, Opening]] = field(default_factory=deque)
    enabled: list[str] = field(default_factory=list)
    """The intents that the site takes when a skill names none. An empty list means all."""


class DialogueManager:
    """Manages the sessions of the rooms that it hears of. Methods return the messages to send."""

    def __init__(
        self, own_site: str, control: SiteControl, clock: Callable[[], float] = time.monotonic
    ):
        self._own_site, self._control, self._clock = own_site, control, clock
        self._sites: dict[str, _Site] = {}
        self._outbox: list[Message] = []

    def handle_event(self, event: Event) -> list[Message]:
        if event.room not in self._sites and len(self._sites) >= MAX_SITES:
            del self._sites[next(iter(self._sites))]
        site = self._sites.setdefault(event.room, _Site())
        listening = site.session if site.session and site.session.state == "listening" else None
        match event:
            case Wake() if listening and listening.question:
                self._outbox.append(messages.hotword(event, listening.ids))
            case Wake():
                name = messages.topic_level(event.text)
                session = _Session(event.room, f"{event.run}-{event.seq}", name, name)
                self._outbox.append(messages.hotword(event, session.ids))
                self._open(session)
                self._listen(session)
            case Intent():
                self._recognise(event, site, listening)
            case Rejected():
                self._reject(event, listening)
            case Asleep(reason="done") if listening and not listening.question:
                self._end(listening, "nominal")  # A dictation has ended.
            case Asleep(reason="timeout" | "too long") if listening:
                self._end(listening, "timeout")
        return self._take_outbox()

    def handle_request(self, request: messages.Request) -> list[Message]:
        """Carry out a skill's request, unless it is for an unknown site or session."""
        match request:
            case messages.StartSession():
                self._start_or_queue(request)
            case messages.Configure():
                for name, site in self._sites.items():
                    if request.site_id in (name, messages.DEFAULT_SITE, None):
                        site.enabled = [each.intent_id for each in request.intents if each.enable]
            case messages.SayFinished():
                for session in self._sessions():
                    if session.state == "speaking" and session.say_id == request.id:
                        self._after_speaking(session)
            case _:
                for session in self._sessions():
                    if session.id == request.session_id:
                        if request.custom_data is not None:
                            session.custom_data = request.custom_data
                        session.question = request if isinstance(request, Question) else None
                        self._speak(session, request.text)
        return self._take_outbox()

    def tick(self) -> list[Message]:
        """Advance the sessions whose time is up. Call it regularly."""
        for session in self._sessions():
            if self._clock() < session.deadline:
                continue
            if session.state == "speaking":
                self._after_speaking(session)
            else:
                self._end(session, "timeout")
        return self._take_outbox()

    def _recognise(self, event: Intent, site: _Site, session: _Session | None) -> None:
        question = session.question if session else None
        wanted = (question and question.intent_filter) or site.enabled
        if wanted and event.name not in wanted:
            self._reject(event, session)
            return
        if session is None:  # This site needs no wake phrase.
            self._open(session := _Session(event.room, f"{event.run}-{event.seq}"))
        self._outbox.append(messages.text_captured(event, session.ids))
        self._enter(session, "waiting", SESSION_SECONDS)
        message = messages.intent(event, {**session.about, "wakewordId": session.wake_phrase})
        self._outbox += [("hermes/nlu/intentParsed", message[1]), message]

    def _reject(self, event: Intent | Rejected, session: _Session | None) -> None:
        message = messages.not_recognized(
            event, session.about if session else {"siteId": event.room}
        )
        self._outbox.append(message)
        if session and session.question and session.question.send_intent_not_recognized:
            self._enter(session, "waiting", SESSION_SECONDS)
            self._outbox.append((f"{_MANAGER}/intentNotRecognized", message[1]))
        elif session:
            self._end(session, "intentNotRecognized")

    def _start_or_queue(self, request: messages.StartSession) -> None:
        name, opening = request.site_id or messages.DEFAULT_SITE, request.init
        if name == messages.DEFAULT_SITE and name not in self._sites:
            name = self._own_site
        if not (site := self._sites.get(name)):
            return
        session = _Session(name, str(uuid.uuid4()), request.custom_data)
        if not site.session or (opening.type == "action" and not opening.can_be_enqueued):
            self._start(session, opening)
        elif len(site.queue) < MAX_QUEUED:
            site.queue.append((session, opening))
            self._outbox.append((f"{_MANAGER}/sessionQueued", session.about))
        else:
            error = f"more than the limit of {MAX_QUEUED} sessions are queued"
            self._outbox.append(("hermes/error/dialogueManager", {"error": error, "siteId": name}))

    def _start(self, session: _Session, opening: Opening) -> None:
        session.question = opening if opening.type == "action" else None
        self._open(session)
        self._speak(session, opening.text)

    def _open(self, session: _Session) -> None:
        site = self._sites[session.site]
        if site.session:
            self._close(site.session, "abortedByUser")
        site.session = session
        self._outbox.append((f"{_MANAGER}/sessionStarted", session.about))
        self._toggle_hotword(session, "Off")

    def _speak(self, session: _Session, text: str | None) -> None:
        if not text:
            self._after_speaking(session)
            return
        seconds = min(SPEECH_START_SECONDS + len(text) / CHARACTERS_PER_SECOND, MAX_SPEECH_SECONDS)
        self._enter(session, "speaking", seconds)
        session.say_id = str(uuid.uuid4())
        self._control.ignore(session.site, seconds)
        self._outbox.append(("hermes/tts/say", {"text": text, "id": session.say_id, **session.ids}))

    def _after_speaking(self, session: _Session) -> None:
        if session.question:
            self._listen(session)
            self._control.listen(session.site)
        else:
            self._end(session, "nominal")

    def _listen(self, session: _Session) -> None:
        self._enter(session, "listening", SESSION_SECONDS)
        self._outbox.append(("hermes/asr/startListening", session.ids))

    def _end(self, session: _Session, reason: str) -> None:
        self._close(session, reason)
        if queue := self._sites[session.site].queue:
            self._start(*queue.popleft())
        else:
            self._toggle_hotword(session, "On")

    def _close(self, session: _Session, reason: str) -> None:
        self._enter(session, "waiting", 0)
        self._sites[session.site].session = None
        ended = {**session.about, "termination": {"reason": reason}}
        self._outbox.append((f"{_MANAGER}/sessionEnded", ended))

    def _enter(
        self, session: _Session, state: Literal["listening", "waiting", "speaking"], seconds: float
    ) -> None:
        if session.state == "listening":
            self._outbox.append(("hermes/asr/stopListening", session.ids))
        elif session.state == "speaking":
            self._control.ignore(session.site, ECHO_SECONDS)
        session.state, session.deadline = state, self._clock() + seconds

    def _toggle_hotword(self, session: _Session, way: str) -> None:
        """Announce the wake phrase's state, which skills use to drive a satellite's lights."""
        body = {"siteId": session.site, "reason": "dialogueSession"}
        self._outbox.append((f"hermes/hotword/toggle{way}", body))

    def _sessions(self) -> list[_Session]:
        return [site.session for site in self._sites.values() if site.session]

    def _take_outbox(self) -> list[Message]:
        sent, self._outbox = self._outbox, []
        return sent


def without_dialogue(event: Event) -> list[Message]:
    """Return only the messages of what was heard, for use beside another dialogue manager."""
    site = {"siteId": event.room}
    match event:
        case Wake():
            return [messages.hotword(event, site)]
        case Intent():
            return [messages.intent(event, {**site, "sessionId": f"{event.run}-{event.seq}"})]
        case Rejected():
            return [messages.not_recognized(event, site)]
    return []
