"""Several listeners on one stream."""

from collections import Counter, defaultdict
from functools import cache

import numpy as np
import pytest
import tone_model
from recordings import RATE, command, novel, only, text
from sayings import in_a_room
from scenes import spoken

from streamrec import Config
from streamrec.detect.level_endpointer import LevelMeter
from streamrec.listening import engine as engine_module
from streamrec.listening.engine import Engine
from streamrec.listening.rejection.scoring import CandidateScorer
from streamrec.listening.stream import Stream
from streamrec.models import registry

MOVES = "[Move]\ngo (forward | backward){way} [(1..20){distance} meters]"
LIGHTS = "[Light]\nturn (on | off){state} the kitchen light"


@pytest.fixture(scope="module")
def engine():
    return Engine(Config())


@pytest.fixture(scope="module")
def makers(engine, tmp_path_factory):
    made = {"dictation": engine.dictation(), "wake": engine.wake(["hey computer"])}
    for name, sentences in (("moves", MOVES), ("lights", LIGHTS)):
        (path := tmp_path_factory.mktemp("grammar") / "sentences.ini").write_text(sentences)
        made[name] = engine.grammar(path)
    return made


@cache
def scene():
    """Talk from 1 s to 4 s, three commands in quick succession, a call, and talk to the end."""
    talk, light = novel()[1][0], spoken("turn on the kitchen light", "rms")
    parts = talk, 0.3 * light, command(), light, spoken("hey computer", "slt"), talk
    return in_a_room(*parts, pause=1)[: -RATE // 2]


def play(engine, makers, sound, changes=()):
    """Each listener's events. Each change is a time, a name, and whether that one is added."""
    listeners = {name: make() for name, make in makers.items()}
    late = {name for _, name, is_added in changes if is_added}
    first, *others = (listener for name, listener in listeners.items() if name not in late)
    stream, heard = Stream(engine, first), []
    for listener in others:
        stream.add(listener)
    for time, name, is_added in changes:
        heard += stream.feed(sound[stream.position : round(time * RATE)])
        assert stream.in_speech
        heard += (stream.add if is_added else stream.remove)(listeners[name])
    heard += stream.feed(sound[stream.position :]) + stream.finish()
    events = defaultdict(list)
    for listener, event in heard:
        events[listener].append(event)
    return {name: events[listener] for name, listener in listeners.items()}


def alone(engine, makers, name, sound):
    return play(engine, {name: makers[name]}, sound)[name]


def test_each_listener_gives_the_events_that_it_gives_alone(engine, makers):
    joins, leaves = 2.0, len(scene()) / RATE - 2
    changes = [(joins, "lights", True), (leaves, "lights", False)]
    together = play(engine, makers, scene(), changes)
    for name in ("dictation", "moves", "wake"):
        assert together[name] == alone(engine, makers, name, scene())

    # From the pause after it joined, the visitor is like one whose sound ends where it leaves.
    by_itself = alone(engine, makers, "lights", scene()[: round(leaves * RATE) // 640 * 640])
    visitor, expected = (
        [(type(e), e.start, getattr(e, "confidence", 0)) for e in events if e.start > 4.5]
        for events in (together["lights"], by_itself)
    )
    assert visitor == expected
    assert together["lights"][0].start == joins
    assert together["lights"][-1].at == pytest.approx(leaves, abs=0.001)

    assert "forward ten meters" in text(together["dictation"])
    assert [each.name for each in only("intent", together["moves"])] == ["Move"]
    assert [each.name for each in only("intent", together["lights"])] == ["Light", "Light"]
    assert [each.text for each in only("wake", together["wake"])] == ["hey computer"]


def test_dictation_that_comes_and_goes_in_mid_speech_hears_the_same_in_any_company(engine, makers):
    sound, changes = novel()[0][0], [(1.0, "dictation", True), (6.0, "dictation", False)]
    heard = [
        play(engine, {name: makers[name] for name in (*company, "dictation")}, sound, changes)
        for company in (["wake"], ["moves", "lights"])
    ]
    assert heard[0]["dictation"] == heard[1]["dictation"]
    words = only("word", heard[0]["dictation"])
    assert len(words) > 8
    assert words[0].start >= 1 and words[-1].end <= 6


def test_a_listener_may_start_in_the_past(engine, makers):
    sound, late = in_a_room(novel()[1][0], command(), pause=1), makers["dictation"]()
    stream = Stream(engine, makers["wake"](), rewind_seconds=10)
    stream.feed(sound)
    events = [event for _, event in stream.add(late, since=len(sound) - len(command()) - RATE)]
    assert text(events) == "go forward ten meters"
    assert {event.at for event in events} == {round(len(sound) / RATE, 3)}
    with pytest.raises(ValueError, match="already"):
        stream.add(late)

    stream.remove(late)
    stream.skip(0)
    assert stream.add(late, since=0) == []


def counted(monkeypatch, *methods):
    calls = Counter()

    def counting(key, method):
        return lambda *arguments: calls.update([key]) or method(*arguments)

    for owner, name in methods:
        monkeypatch.setattr(owner, name, counting(owner.__name__, getattr(owner, name)))
    return calls


def test_many_grammars_find_and_score_their_segments_once(engine, makers, monkeypatch):
    calls = counted(monkeypatch, (CandidateScorer, "score"), (LevelMeter, "push"))
    sound = in_a_room(command(), novel()[1][0], pause=4)
    one = alone(engine, makers, "moves", sound)
    work_of_one = calls.copy()
    calls.clear()
    many = play(engine, dict.fromkeys(range(8), makers["moves"]), sound)
    assert list(many.values()) == [one] * 8
    assert calls["CandidateScorer"] == work_of_one["CandidateScorer"]
    # Those that obeyed the command share one more endpointer, until it agrees with the first.
    assert calls["LevelMeter"] < 1.2 * work_of_one["LevelMeter"]
    assert only("intent", one)


def test_the_frames_of_a_model_that_does_not_adapt_are_scored_once(tmp_path, monkeypatch):
    monkeypatch.setattr(registry, "KINDS", [registry.Kind("tone_model", ("lm",))])
    (tmp_path / "lm").write_text(tone_model.UNIGRAMS)
    engine = Engine(Config(model=str(tmp_path), lm=str(tmp_path / "lm")))
    makers = {
        "first": engine.dictation(),
        "second": engine.dictation(),
        "wake": engine.wake(["up"]),
    }
    sound = in_a_room(*map(tone_model.played, ("down", "up", "down", "down")), pause=1.5)
    calls = counted(monkeypatch, (tone_model.ToneScorer, "push"))
    wake, pushes = alone(engine, makers, "wake", sound), calls.total()
    calls.clear()
    together = play(engine, makers, sound, [(5.8, "second", False)])
    assert calls.total() == pushes
    assert together["wake"] == wake and len(only("wake", wake)) == 1
    assert together["first"] == alone(engine, makers, "first", sound)
    assert text(together["first"]) == "down up down down"
    assert text(together["second"]).startswith("down up")


@pytest.mark.slow
def test_whisper_holds_only_its_own_segments_open(makers):
    engine, sound = Engine(Config(model="whisper-tiny")), in_a_room(command(), pause=1.5)
    both = {"whisper": engine.dictation(), "moves": makers["moves"]}
    together = play(engine, both, sound)
    assert together == {name: alone(engine, both, name, sound) for name in both}
    [[later], [sooner]] = (only("speech.end", together[name]) for name in both)
    assert later.at > sooner.at


@pytest.mark.slow
def test_an_engine_loads_each_model_once(monkeypatch, tmp_path):
    calls = counted(monkeypatch, (engine_module, "load_model"), (registry.Kind, "load"))
    (grammar := tmp_path / "sentences.ini").write_text(MOVES)
    engine = Engine(Config(model="whisper-tiny"))
    engine.wake(["hey computer"], engine.dictation(), dictates=True)
    engine.grammar(grammar)
    engine.dictation(live=False, language="de")
    assert calls == {engine_module.__name__: 1, "Kind": 2}


def test_a_listener_that_leaves_within_a_command_still_obeys_what_it_heard(engine, makers):
    sound = np.r_[in_a_room(command())[: round(3.1 * RATE)], novel()[1][0]]
    pair = {name: makers[name] for name in ("lights", "moves")}
    heard = play(engine, pair, sound, [(3.1, "moves", False)])
    assert [each.slots["distance"] for each in only("intent", heard["moves"])] == [10]
    assert heard["lights"] == alone(engine, makers, "lights", sound)
