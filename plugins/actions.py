"""Runs a program when a phrase, an intent or a wake phrase is heard.

No shell is involved. What was said reaches the program only as the text of its arguments.
"""

import json
import logging
import os
import re
import string
import subprocess
import threading
import time
from collections import deque
from collections.abc import Iterator
from typing import Annotated

import msgspec
from msgspec import Meta

from streamrec.events import Event, Intent, SlotValue, Wake, Word
from streamrec.files.letters import find_words, plain_letters
from streamrec.service.session import outside_sandbox
from streamrec.transport.replay import MAX_RUNS

TYPES = ["word", "utterance", "intent", "wake"]

MAX_PHRASE_WORDS = 64
SAME_SAYING_SECONDS = 2.0
"""Two rooms that hear the same phrase within this time are taken to have heard one saying."""
SHELLS = ("sh", "ash", "bash", "rbash", "dash", "zsh", "ksh", "mksh", "fish", "csh", "tcsh")
SHELL_STARTERS = ("su", "runuser", "flock", "script")
"""These programs hand what follows their `-c` to a shell."""

_SCRIPT_OPTION = re.compile(r"-[a-zA-Z]*c[a-zA-Z]*|--command")
_OPTION_WITH_VALUE = re.compile(r"[-+][a-zA-Z]*[oO]|--rcfile|--init-file")
_SHELL_IN_ARGUMENT = re.compile(rf"(?:^|[\s/=]|^-S)(?:{'|'.join(SHELLS)})\s.*(?<=\s)-[a-zA-Z]*c")

log = logging.getLogger(__name__)


class ActionRule(msgspec.Struct, forbid_unknown_fields=True):
    run: Annotated[list[str], Meta(min_length=1)]
    phrase: str = ""
    intent: str = ""
    wake: str = ""
    slots: dict[str, SlotValue] = {}
    """The rule applies only to an intent whose slots have these values."""
    defaults: dict[str, SlotValue] = {}
    """The values of slots that were not said."""
    min_confidence: float = 0.0
    cooldown: float | None = None

    def __post_init__(self) -> None:
        if sum(map(bool, (self.phrase, self.intent, self.wake))) != 1:
            raise ValueError("a rule needs exactly one of `phrase`, `intent` and `wake`")
        if self.phrase and not 0 < len(_words(self.phrase)) <= MAX_PHRASE_WORDS:
            raise ValueError(f"a phrase has 1 to {MAX_PHRASE_WORDS} words")
        names = [_placeholders(argument) for argument in self.run]
        if names[0]:
            raise ValueError("the program cannot come from a slot; write a rule for each")
        if not self.intent and (self.slots or any(set(each) - {"text"} for each in names)):
            raise ValueError("only an intent has slots; write {{ and }} for plain braces")
        if any(names[place] for place in _scripts(self.run)):
            raise ValueError('a shell would run the words as code; pass them as "$1"')

    @property
    def name(self) -> str:
        return self.phrase or self.intent or self.wake

    def command(self, values: dict[str, SlotValue]) -> list[str]:
        """Fill in the arguments.

        Raises `KeyError` for a slot that was not said, and `ValueError` if a slot's value would
        turn its argument into an option.
        """
        texts = {name: _as_text(value) for name, value in (self.defaults | values).items()}
        command = []
        for template in self.run:
            if template.startswith("~/"):
                template = os.path.expanduser(template)  # noqa: PTH111
            pieces = string.Formatter().parse(template)
            argument = "".join(text + (texts[name] if name else "") for text, name, *_ in pieces)
            if re.match(r"-(?![\d.]+%?$)", argument) and template[0] != "-" and "--" not in command:
                raise ValueError('a slot would become an option; put "--" before it')
            command.append(argument)
        return command


def _placeholders(argument: str) -> list[str]:
    fields = [field for _, *field in string.Formatter().parse(argument) if field[0] is not None]
    if any(not name or form or conversion for name, form, conversion in fields):
        raise ValueError(f"`{argument}`: write a slot as {{name}}, and plain braces as {{{{ }}}}")
    return [str(name) for name, _, _ in fields]


def _scripts(command: list[str]) -> Iterator[int]:
    """Yield the index of each argument that a shell would run, also behind `env` or `sudo`."""
    for start, argument in enumerate(command):
        program, rest = argument.rpartition("/")[2], list(enumerate(command))[start + 1 :]
        if _SHELL_IN_ARGUMENT.search(argument):  # This is a whole command line, as after `env -S`.
            yield start
        if program in SHELLS + SHELL_STARTERS:
            yield from (place for place, each in rest if each.startswith("--command="))
        if program in SHELL_STARTERS:
            yield from (place for place, _ in rest if _SCRIPT_OPTION.fullmatch(command[place - 1]))
        if program in SHELLS:
            takes_script = False
            for place, each in rest:
                if each.startswith(("-", "+")) and not _placeholders(each):
                    takes_script |= bool(_SCRIPT_OPTION.fullmatch(each))
                elif not _OPTION_WITH_VALUE.fullmatch(command[place - 1]):
                    yield from [place] * takes_script
                    break


def _as_text(value: SlotValue) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def _words(text: str) -> list[str]:
    return find_words(plain_letters(text).casefold().replace("’", "'"))


class _Matcher:
    """Finds the rules that an event sets off. A phrase does not reach across utterances."""

    def __init__(self, rules: list[ActionRule]) -> None:
        self._rules = [(rule, _words(rule.phrase or rule.wake)) for rule in rules]
        self._recent: deque[tuple[str, float]] = deque(maxlen=MAX_PHRASE_WORDS)

    def match(self, event: Event) -> Iterator[tuple[ActionRule, dict[str, SlotValue]]]:
        if not isinstance(event, Word):
            self._recent.clear()
        if isinstance(event, Word):
            self._recent.extend((word, event.confidence) for word in _words(event.text))
        for rule, words in self._rules:
            if (found := self._trigger(rule, words, event)) and found[0] >= rule.min_confidence:
                yield rule, found[1]

    def _trigger(
        self, rule: ActionRule, words: list[str], event: Event
    ) -> tuple[float, dict[str, SlotValue]] | None:
        if isinstance(event, Word) and rule.phrase:
            last = list(self._recent)[-len(words) :]
            if [word for word, _ in last] == words:
                return min(confidence for _, confidence in last), {"text": " ".join(words)}
        elif isinstance(event, Wake) and rule.wake:
            if _words(event.text) == words:
                return event.confidence, {"text": event.text}
        elif isinstance(event, Intent) and event.name == rule.intent:
            said = {name: _as_text(value).casefold() for name, value in event.slots.items()}
            if all(said.get(n) == _as_text(value).casefold() for n, value in rule.slots.items()):
                return event.confidence, {"text": event.text, **event.slots}
        return None


def run(
    events: Iterator[Event],
    rules: list[ActionRule],
    cooldown: float = 2.0,
    dry_run: bool = False,
    max_age: float = 10.0,
) -> None:
    """Run the rules' commands, but none again within `cooldown`, and none after `max_age`."""
    # Each run has its own, since a hub mingles many rooms' words.
    matchers: dict[str, _Matcher] = {}
    last_trigger: dict[tuple[str, ...], Event] = {}
    cooling_down: dict[tuple[str, ...], float] = {}
    for event in events:
        cooling_down = {
            command: until for command, until in cooling_down.items() if until > event.time
        }
        last_trigger = {
            command: earlier
            for command, earlier in last_trigger.items()
            if abs(event.time - earlier.time) < SAME_SAYING_SECONDS
        }
        matcher = matchers.get(event.run) or _Matcher(rules)
        matchers[event.run] = matcher
        if len(matchers) > MAX_RUNS:
            del matchers[next(iter(matchers))]
        for rule, values in matcher.match(event):
            try:
                command = rule.command(values)
            except (KeyError, ValueError) as error:
                missing = f"no slot {error} was said; give it under `defaults`"
                log.error("`%s`: %s", rule.name, missing if isinstance(error, KeyError) else error)
                continue
            # A hub removes duplicate intents and wake phrases, but knows nothing of these phrases.
            if rule.phrase and last_trigger.get(tuple(command), event).run != event.run:
                continue
            last_trigger[tuple(command)] = event
            if time.time() - event.time > max_age:
                log.warning("`%s` was heard too long ago to act on", rule.name)
            elif tuple(command) not in cooling_down:
                rest = cooldown if rule.cooldown is None else rule.cooldown
                cooling_down[tuple(command)] = event.time + rest
                if dry_run:
                    log.warning("dry run: `%s` would run %s", rule.name, json.dumps(command))
                else:
                    _start(command)


def _start(command: list[str]) -> None:
    def await_end() -> None:
        if status := process.wait():
            log.warning("%s ended with status %d", command[0], status)

    try:
        process = subprocess.Popen(outside_sandbox(command), start_new_session=True)
    except (OSError, ValueError) as error:
        log.error("cannot run %s: %s", command[0], getattr(error, "strerror", error))
        return
    log.info("ran %s", command[0])
    threading.Thread(target=await_end, daemon=True).start()
