"""Hermes messages against Rhasspy's own libraries, and the course of a dialogue."""

import json
import random
from unittest.mock import Mock, call

import msgspec
import pytest
from live import intent
from referees import rhasspy

from streamrec.events import Asleep, Intent, Rejected, Status, Wake
from streamrec.language.grammar import Grammar
from streamrec.servers.hermes import dialogue, messages
from streamrec.servers.hermes.service import DialogueService

SENTENCES = r"""
[Light]
name = (desk | reading) lamp
name = (desk | bed) lamp
turn (on | off){state} [the] ($rooms){room} <name>{name}
\[please] (switch:turn) (on:true | off:false){on!bool} [the:] (big | small){size} lamp
(lights out):(all off) (:){domain:light} [(now){when!upper}]

[Order]
bring $food{item} and ($food){item} (to the den){room:den_1}

[Timer]
wait (1..12){minutes!int} minutes [and (half:0.5){part!float}]
"""
SLOTS = {"rooms": ["kitchen", "(living room):lounge"], "food": ["soup", "green tea", "(cuppa):tea"]}
WAKE = Wake(text="hey you", start=0, end=1, confidence=1)
NOISE = Rejected(start=0, end=1, reason="no match")


def our_message(grammar, words):
    found = grammar.match(words)
    meaning = {"slots": found.slots, "entities": found.entities, "written": found.written}
    event = Intent(name=found.intent, text=" ".join(words), confidence=1, start=0, end=1, **meaning)
    return json.dumps(messages.intent(event, {"siteId": "hall"})[1])


def rhasspys_recognitions(text):
    nlu, jsgf = rhasspy("rhasspynlu"), rhasspy("rhasspynlu.jsgf")
    numbers = [f"({' '.join(nlu.numbers.number_to_words(n))}):{n}" for n in range(1, 13)]
    lists = {**SLOTS, "rhasspy/number,1,12,1": numbers}
    slots = {f"${name}": list(map(jsgf.Sentence.parse, lines)) for name, lines in lists.items()}
    sentences, rules = nlu.ini_jsgf.split_rules(nlu.parse_ini(text), slots)
    for sentence in (each for group in sentences.values() for each in group):
        jsgf.walk_expression(sentence, nlu.numbers.number_range_transform, rules)
    found = nlu.fsticuffs.sample_by_intent(nlu.jsgf_graph.sentences_to_graph(sentences, rules))
    return [each for group in found.values() for each in group]


def load(folder, text):
    (folder / "slots").mkdir()
    for name, lines in SLOTS.items():
        (folder / "slots" / name).write_text("\n".join(lines))
    (folder / "sentences.ini").write_text(text)
    return Grammar(folder / "sentences.ini")


def test_every_sentence_gives_the_message_that_rhasspy_would(tmp_path):
    grammar, recognitions = load(tmp_path, SENTENCES), rhasspys_recognitions(SENTENCES)
    assert len(recognitions) > 60
    for theirs in recognitions:
        ours = rhasspy("rhasspyhermes.nlu").NluIntent.from_json(
            our_message(grammar, theirs.raw_tokens)
        )
        assert (ours.input, ours.raw_input) == (theirs.text, theirs.raw_text)
        assert ours.intent.intent_name == theirs.intent.name
        assert [token.value for token in ours.asr_tokens[0]] == theirs.text.split()
        for slot, entity in zip(ours.slots, theirs.entities, strict=True):
            assert (slot.slot_name, slot.entity) == (entity.entity, entity.source or entity.entity)
            assert (slot.value, slot.raw_value) == (entity.value_dict, entity.raw_value)
            assert (slot.start, slot.end) == (entity.start, entity.end)
            if entity.raw_value:  # else Rhasspy's range ends before it starts
                assert (slot.raw_start, slot.raw_end) == (entity.raw_start, entity.raw_end)


@pytest.mark.parametrize(
    "template",
    ["(five:5){x!int!object!kind,Duration!unit,min}", "(may:5 first:1){x!datetime,%m %d}"],
)
def test_the_built_in_converters_give_the_values_that_rhasspy_sends(tmp_path, template):
    (theirs,) = rhasspys_recognitions(text := f"[A]\n{template}")
    slot = rhasspy("rhasspyhermes.intent").Slot("x", theirs.entities[0].value_dict)
    ours = json.loads(our_message(load(tmp_path, text), theirs.raw_tokens))
    assert ours["slots"][0]["value"] == json.loads(slot.to_json())["value"]


class Hall:
    """Each step gives the last level of the topics that it sends to."""

    def __init__(self):
        self.now, self.control, self.last, self.seq = 0, Mock(), {}, 0
        self.manager = dialogue.DialogueManager("hall", self.control, lambda: self.now)
        self.hears(Status(state="listening"))

    def hears(self, event):
        self.seq += 1
        return self._note(
            self.manager.handle_event(msgspec.structs.replace(event, room="hall", seq=self.seq))
        )

    def is_sent(self, name, **body):
        topic = next(topic for topic in messages.REQUESTS if topic.endswith(name))
        body.setdefault("sessionId", self.last.get("sessionStarted", {}).get("sessionId"))
        return self._note(
            self.manager.handle_request(msgspec.convert(body, messages.REQUESTS[topic]))
        )

    def has_spoken(self):
        return self.is_sent("sayFinished", id=self.last["say"]["id"])

    def waits(self, seconds):
        self.now += seconds
        return self._note(self.manager.tick())

    @property
    def ending(self):
        return self.last["sessionEnded"]["termination"]["reason"]

    def _note(self, sent):
        names = [topic.rpartition("/")[2] for topic, _ in sent]
        self.last |= zip(names, (body for _, body in sent), strict=True)
        unasked = ("toggle", "text", "intentParsed", "stopListening")
        return [name for name in names if not name.startswith(unasked)]


@pytest.fixture
def hall():
    return Hall()


def test_a_skill_asks_back_and_the_answer_comes_in_the_same_session(hall):
    assert hall.hears(WAKE) == ["detected", "sessionStarted", "startListening"]
    assert hall.hears(intent("Timer")) == ["Timer"]
    assert hall.is_sent("continueSession", text="Sure?", intentFilter=["Yes"], customData="x") == [
        "say"
    ]
    assert hall.hears(Asleep(reason="done")) == []
    assert hall.has_spoken() == ["startListening"]
    assert hall.control.mock_calls == [
        call.ignore("hall", 3.5),
        call.ignore("hall", 0.25),
        call.listen("hall"),
    ]
    assert hall.hears(intent("Yes")) == ["Yes"]
    assert hall.last["Yes"]["sessionId"] == hall.last["detected"]["sessionId"]
    assert (hall.last["Yes"]["customData"], hall.last["Yes"]["wakewordId"]) == ("x", "hey_you")
    assert hall.is_sent("endSession") == ["sessionEnded"]
    assert hall.ending == "nominal"


def test_another_answer_than_the_skill_takes_ends_the_session_unless_it_wants_to_know(hall):
    hall.hears(intent("Timer"))
    hall.is_sent("continueSession", intentFilter=["Yes"], sendIntentNotRecognized=True)
    assert hall.hears(intent("Light")) == ["intentNotRecognized"] * 2
    hall.is_sent("continueSession")
    assert hall.hears(NOISE) == ["intentNotRecognized", "sessionEnded"]
    assert hall.ending == "intentNotRecognized"
    assert hall.hears(NOISE) == ["intentNotRecognized"]
    assert hall.last["intentNotRecognized"] == {"input": "", "siteId": "hall"}


def test_a_session_ends_though_no_speaker_no_skill_or_no_voice_answers(hall):
    hall.hears(WAKE)
    assert (hall.hears(Asleep(reason="timeout")), hall.ending) == (["sessionEnded"], "timeout")
    hall.hears(intent())
    assert (hall.waits(29), hall.waits(1), hall.ending) == ([], ["sessionEnded"], "timeout")
    hall.hears(intent())
    hall.is_sent("endSession", text="Done.")
    assert (hall.waits(3), hall.waits(1), hall.ending) == ([], ["sessionEnded"], "nominal")


def test_a_new_command_takes_over_and_a_notification_waits_its_turn(hall):
    hall.hears(intent())
    notification = {"type": "notification", "text": "Tea is ready."}
    assert hall.is_sent("startSession", init=notification, siteId="default") == ["sessionQueued"]
    assert hall.hears(intent()) == ["sessionEnded", "sessionStarted", "Light"]
    assert hall.ending == "abortedByUser"
    assert hall.is_sent("endSession") == ["sessionEnded", "sessionStarted", "say"]
    assert hall.last["say"]["sessionId"] == hall.last["sessionQueued"]["sessionId"]
    assert hall.has_spoken() == ["sessionEnded"]


def test_what_is_meant_for_another_site_or_session_is_passed_over(hall):
    hall.hears(intent())
    assert hall.is_sent("startSession", init={"text": "Hello?"}, siteId="attic") == []
    assert hall.is_sent("endSession", sessionId="other", text="Bye") == []


def test_a_skill_can_choose_the_intents_that_are_taken(hall):
    hall.is_sent("configure", intents=[{"intentId": "Yes", "enable": True}])
    assert hall.hears(intent("Light")) == ["intentNotRecognized"]
    assert hall.hears(intent("Yes")) == ["sessionStarted", "Yes"]


def test_whatever_happens_each_session_that_starts_ends_before_the_next(hall):
    steps = [
        *(lambda e=e: hall.hears(e) for e in (WAKE, NOISE, intent(), Asleep(reason="timeout"))),
        lambda: hall.is_sent("startSession", init={"text": "a", "canBeEnqueued": True}),
        lambda: hall.is_sent("startSession", init={}),
        lambda: hall.is_sent("continueSession", text="b", sendIntentNotRecognized=True),
        lambda: hall.is_sent("endSession", text="c"),
        lambda: hall.waits(10),
    ]
    sent = hall.hears(WAKE) + [n for step in random.Random(0).choices(steps, k=500) for n in step()]
    sent += [name for _ in range(300) for name in hall.waits(30)]
    turns = [name for name in sent if name in ("sessionStarted", "sessionEnded")]
    assert len(turns) > 100
    assert turns == ["sessionStarted", "sessionEnded"] * (len(turns) // 2)


@pytest.mark.parametrize(
    ("payload", "cause"),
    [(b"{", "truncated"), (b'{"text": "a"}', "`sessionId`"), (bytes(70_000), "limit")],
    ids=["cut", "no session", "large"],
)
def test_a_faulty_request_is_logged_with_its_cause(caplog, payload, cause):
    DialogueService("hall", "", Mock()).receive("hermes/dialogueManager/endSession", payload)
    assert cause in caplog.text
