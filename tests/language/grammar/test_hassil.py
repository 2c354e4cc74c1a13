"""Home Assistant's templates. Its own matcher is the referee."""

import random

import hassil
import numpy as np
import pytest
from home_assistant_intents import get_intents

from streamrec.language.automaton import EPSILON
from streamrec.language.grammar import Grammar, GrammarError
from streamrec.language.grammar.hassil_files import Templates
from streamrec.language.grammar.hassil_rules import ListedName, hassil_rules

ENTITIES = {
    "light": ["Reading Lamp", "LED strip 2", "Zoë's light (old)"],
    "climate": ["HeatPump"],
    "cover": ["Patio Awning"],
    "lock": ["Back Gate"],
    "scene": ["Movie Night"],
}
NAMES = {
    "name": [
        ListedName(name, domain, {"domain": domain})
        for domain, names in ENTITIES.items()
        for name in names
    ],
    "area": [ListedName("Living Room", "area"), ListedName("Den", "area")],
    "floor": [ListedName("Attic", "floor")],
}


@pytest.fixture(scope="module")
def house():
    triggers = ["good night[ house]", "remind me to {task}", "nap for {5..30,5:n} minutes"]
    return Grammar(hassil_rules(Templates("en", True), NAMES, triggers))


def custom(*sentences, rest=""):
    lines = "".join(f'          - "{each}"\n' for each in sentences)
    return f"language: en\nintents:\n  Test:\n    data:\n      - sentences:\n{lines}{rest}"


def sampled(automaton, count):
    chance = random.Random(0)
    for _ in range(count):
        state, words = automaton.start, []
        while automaton.final[state] < -1e9 or chance.random() < 0.5:
            if not len(arcs := np.flatnonzero(automaton.source == state)):
                break
            arc = chance.choice(arcs)
            words += [automaton.words[automaton.word[arc]]] * int(automaton.word[arc] != EPSILON)
            state = automaton.target[arc]
        yield words


@pytest.mark.slow
def test_home_assistant_understands_whatever_can_be_heard(house):
    intents = hassil.Intents.from_dict(get_intents("en"))
    lists = {
        key: hassil.TextSlotList.from_tuples([(n.text, n.text, n.context) for n in names], False)
        for key, names in NAMES.items()
    }
    matches = [house.match(words) for words in sampled(house.automaton(), 200)]
    assert len({match.intent for match in matches}) > 15
    for match in matches:
        found = hassil.recognize_all(match.written, intents, lists, intent_context={"area": "Den"})
        assert match.intent in ("SentenceTrigger", *(each.intent.name for each in found)), match


@pytest.mark.parametrize(
    ("said", "written"),
    [
        ("could you turn on the reading lamp please", "turn on the Reading Lamp"),
        ("turn l-e-d strip two off", "turn LED strip 2 off"),
        ("zoë's light old on", "Zoë's light (old) on"),
        ("set the den brightness to forty five percent", "set the Den brightness to 45 percent"),
        ("set the brightness to maximum", "set the brightness to maximum"),
        ("set heat-pump to twenty and a half degrees", "set HeatPump to 20.5 degrees"),
        ("set a timer for half an hour", "set a timer for half an hour"),
        ("good night house", "good night house"),
        ("nap for twenty five minutes", "nap for 25 minutes"),
        ("unlock the reading lamp", None),
        ("remind me to", None),
    ],
)
def test_a_sentence_is_written_as_home_assistant_reads_it(house, said, written):
    match = house.match(said.split())
    assert (match and match.written) == written


@pytest.mark.slow
def test_a_list_is_copied_far_less_often_than_sentences_use_it(house):
    lights = [ListedName(f"lamp w{'x' * n}", "light", {"domain": "light"}) for n in range(100)]
    names = NAMES | {"name": [*NAMES["name"], *lights]}
    larger = Grammar(hassil_rules(Templates("en", True), names))
    assert len(larger.automaton().word) - len(house.automaton().word) < 100 * 60


def test_a_file_of_custom_sentences_is_a_grammar(load):
    rest = """        slots: {appliance: kettle}
lists:
  drink:
    values: [tea, {in: "[black ]coffee", out: espresso}]
  heat:
    range: {from: 60, to: 100, step: 10}
"""
    grammar = load(
        custom("(re|pre)heat [<the>] {drink}[s] (now;to {heat:level}%)", rest=rest), "a.yaml"
    )
    match = grammar.match(["preheat", "my", "black", "coffee", "to", "ninety", "percent", "now"])
    assert (match.intent, match.written) == ("Test", "preheat my black coffees to 90% now")
    assert match.slots == {"drink": "espresso", "level": 90, "appliance": "kettle"}
    assert match.written[slice(*match.entities[1].written_range)] == "90"
    assert not grammar.match(["heat", "tea", "now", "to", "ninety", "percent"])


def test_a_folder_gives_the_files_of_the_language(load, tmp_path):
    german = custom("hallo").replace(": en", ": de")
    files = {"a/en/one.yaml": custom("feed the {pet}"), "a/de/two.yaml": german}
    files["a/en/lists.yaml"] = "lists: {pet: {values: [cat]}}"
    load("[A]\nb", beside=files)
    assert set(Grammar(tmp_path / "a").places) >= {"feed", "cat"}
    assert "hallo" not in Grammar(tmp_path / "a").places


BOMB = "a: &a [x, x, x, x]\n" + "".join(
    f"{new}: &{new} [{f'*{old}, ' * 9}]\n" for old, new in zip("abcdefgh", "bcdefghi", strict=True)
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (custom("fine", "turn (on"), r'a.yaml:7: check the brackets of "turn \(on"'),
        (custom("<colour>"), "a.yaml:6: no rule named <colour>"),
        (custom("{colours}"), "a.yaml:6: no list named {colours}"),
        (custom("<a>", rest="expansion_rules: {a: 'b <a>'}"), "cycle: <a> -> <a>"),
        (custom("<a>", rest="expansion_rules: {a: '[b'}"), "a.yaml:7: check the brackets"),
        (custom("{a}", rest="lists: {a: {values: [on]}}"), "put quotes around on"),
        (custom("{a}", rest="lists: {a: {range: {from: 9, to: 1}}}"), "a.yaml: a list cannot"),
        (custom("{a}", rest="lists: {a: {wildcard: true}}"), "no sentences without a wildcard"),
        (custom("x").replace('"x"', "[the] x"), "a.yaml:6: not YAML.*quotes"),
        (custom("(a|b)" * 40), "too many ways"),
        (custom("(" * 2000 + "a" + ")" * 2000), "nested deeper"),
        ("light: []", "no sentences"),
        ("- a", "Expected `object`"),
        (BOMB, "limit of 500,000"),
    ],
    ids=range(14),
)
def test_a_mistake_is_named_with_its_place(load, text, message):
    with pytest.raises(GrammarError, match=message):
        load(text, "a.yaml")
