import json
from copy import copy

import pytest
from live import eventually, text_of, word

from streamrec.errors import ConfigError
from streamrec.events import Intent, Stamper, Utterance, Wake
from streamrec.service.plugins.loading import bind_options, find_plugins, load_plugin

END = Utterance(text="", start=0, end=1, confidence=1)


def intent(name, **slots):
    return Intent(name=name, text="said", slots=slots, confidence=0.9, start=0, end=1)


@pytest.fixture
def would_run(tmp_path, caplog):
    """The commands of a dry run over events that come a second apart."""

    def dry_run(rules, events, age=0, **options):
        [spec] = find_plugins({"actions": {"rules": rules, "dry_run": True, **options}}, tmp_path)
        stamper = Stamper()
        events = [word(each) if isinstance(each, str) else each for each in events]
        events = [stamper.stamp(copy(each), "mic") for each in events]
        for second, event in enumerate(events):
            event.time += second - age
        caplog.clear()
        run, _ = load_plugin(spec)
        run(iter(events), **bind_options(run, spec))
        return [
            json.loads(m.partition("would run")[2]) for m in caplog.messages if "would run" in m
        ]

    return dry_run


def test_slots_reach_the_program_as_plain_arguments(room):
    calls, text = room.recorder("lamp"), "a b; $(date) `x` {room} 'q' ~/"
    rules = [{"intent": "Light", "run": ["lamp", "{room}", "--level={level}%"]}]
    room.server(plugins={"actions": {"rules": rules}}).say(intent("Light", room=text, level=40))
    assert json.loads(eventually(lambda: text_of(calls))) == [text, "--level=40%"]


def test_inside_the_unit_systemd_starts_the_program_and_expands_nothing(room, monkeypatch):
    calls = room.recorder("systemd-run")
    monkeypatch.setenv("STREAMREC_SANDBOXED", "1")
    rules = [{"phrase": "price", "run": ["say", "${{HOME}}"]}]
    room.server(plugins={"actions": {"rules": rules}}).say("price")
    assert json.loads(eventually(lambda: text_of(calls)))[-3:] == ["--", "say", "$${HOME}"]


def test_a_phrase_matches_whole_words_within_one_utterance(would_run):
    rules = [{"phrase": "Lights on!", "run": ["lamp"]}]
    assert would_run(rules, ["turn", "lights", "on", "now"]) == [["lamp"]]
    assert would_run(rules, ["lights", END, "on", "lights", "only"]) == []


def test_a_wake_phrase_and_slot_values_pick_their_rules(would_run):
    rules = [
        {"wake": "Hey Computer", "run": ["beep", "{text}"]},
        {"intent": "Wifi", "slots": {"state": "on"}, "run": ["up"]},
        {"intent": "Volume", "defaults": {"step": 5}, "run": ["mix", "-{step}%", "{step}"]},
    ]
    wake = Wake(text="hey computer", start=0, end=1, confidence=1)
    events = [wake, intent("Wifi", state="off"), intent("Wifi", state="on"), intent("Volume")]
    assert would_run(rules, events) == [["beep", "hey computer"], ["up"], ["mix", "-5%", "5"]]


def test_the_same_command_rests_for_the_cooldown(would_run):
    rules = [{"phrase": "next", "run": ["skip"]}]
    assert len(would_run(rules, ["next"] * 6, cooldown=2.5)) == 2


def test_a_stale_or_doubtful_command_is_not_run(would_run):
    rules = [{"phrase": "unlock", "run": ["door"], "min_confidence": 0.5}]
    assert would_run(rules, ["unlock"], age=60) == []
    assert would_run(rules, [word("unlock", confidence=0.4)]) == []


def test_a_missing_slot_or_one_that_looks_like_an_option_runs_nothing(would_run, caplog):
    rules = [{"intent": "Open", "run": ["open", "{file}"]}]
    events = [intent("Open"), intent("Open", file="--force"), intent("Open", file=-3)]
    assert would_run(rules, events) == [["open", "-3"]]
    assert "no slot 'file' was said" in caplog.text
    assert "would become an option" in caplog.text


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ({"run": ["a"]}, "exactly one of"),
        ({"phrase": "a", "run": "ls -l"}, "must be a list"),
        ({"phrase": "a", "run": ["a"], "cooldwn": 1}, "did you mean `cooldown`"),
        ({"intent": "A", "run": ["{app}"]}, "cannot come from a slot"),
        ({"intent": "A", "run": ["sh", "-c", "echo {x}"]}, "as code"),
        ({"intent": "A", "run": ["a", "{x!r}"]}, "write a slot as"),
    ],
)
def test_an_unsafe_or_mistaken_rule_is_refused(rule, message, tmp_path):
    with pytest.raises(ConfigError, match=message):
        find_plugins({"actions": {"rules": [rule]}}, tmp_path)


@pytest.mark.parametrize(
    "run",
    [
        ["env", "A=1", "sh", "-c", "echo {x}"],
        ["sudo", "-u", "ann", "/bin/bash", "-o", "pipefail", "-ce", "--", "echo {x}"],
        ["busybox", "ash", "-c", "-x", "{x}"],
        ["env", "-S", "sh -c 'echo {x}'"],
        ["su", "ann", "-c", "echo {x}"],
        ["fish", "--command=echo {x}"],
        ["sh", "-c", 'exec "$@"', "-", "zsh", "-c", "{x}"],
    ],
)
def test_speech_reaches_no_shell_wherever_the_shell_stands(run, tmp_path):
    with pytest.raises(ConfigError, match="as code"):
        find_plugins({"actions": {"rules": [{"intent": "A", "run": run}]}}, tmp_path)


@pytest.mark.parametrize(
    "run",
    [["env", "sh", "-c", 'echo "$1"', "sh", "{x}"], ["bash", "a.sh", "{x}"], ["grep", "-c", "{x}"]],
)
def test_speech_may_be_an_argument_of_a_script(would_run, run):
    assert would_run([{"intent": "A", "run": run}], [intent("A", x="a; b")]) == [
        [*run[:-1], "a; b"]
    ]
