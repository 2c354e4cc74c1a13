import math

import pytest

from streamrec.language.grammar import GrammarError, Match

HEADER = "#JSGF V1.0;\ngrammar test;\n"


def test_public_rules_are_intents_and_tags_are_slots(load):
    grammar = load(
        HEADER
        + """/** Moves. */
        public <move> = go <way> {way} (<digit>+) {steps} [now {hurry=yes!bool}]; // to the end
        public <fly> = please* fly to ("New York" | <VOID> mars) {city} <NULL>;
        <way> = forward | back;
        <digit> = one | two;""",
        "test.txt",
    )
    slots = {"way": "back", "steps": "one two", "hurry": True}
    assert grammar.match(["go", "back", "one", "two", "now"]) == Match("move", slots)
    assert grammar.match(["please", "please", "fly", "to", "new", "york"]) == Match(
        "fly", {"city": "New York"}
    )
    assert grammar.match(["fly", "to", "mars"]) is None
    assert grammar.match(["forward"]) is None


def test_a_rule_that_ends_with_itself_is_a_loop_that_keeps_its_tags(load):
    text = "public <steps> = <step> | <step> then <steps>; <step> = (left | right) {way};"
    found = load(text, "a.gram").match(["left", "then", "right", "then", "left"])
    assert [entity.value for entity in found.entities] == ["left", "right", "left"]


def test_weights_are_relative_to_the_heaviest_alternative(load):
    automaton = load(HEADER + "public <a> = /10/ yes | /2.5/ no | /0/ never;", "a.gram").automaton()
    scores = {automaton.words[w]: s for w, s in zip(automaton.word, automaton.score, strict=True)}
    assert scores == pytest.approx({"yes": 0, "no": math.log(0.25)})


def test_imported_rules_are_found_by_plain_and_qualified_names(load):
    beside = {"com/acme/polite.gram": "#JSGF V1.0; grammar com.acme.polite; public <p> = please;"}
    text = HEADER + "import <com.acme.polite.*>; public <go> = <p> go <polite.p>;"
    grammar = load(text, "test.gram", beside)
    assert grammar.match(["please", "go", "please"]).intent == "go"
    assert grammar.match(["please"]) is None


def test_the_header_names_the_character_set(load):
    text = "#JSGF V1.0 ISO8859-2 pl;\ngrammar a; public <a> = łódź;".encode("iso8859-2")
    assert load(text, "a.gram").match(["łódź"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("public <a> = x\n<b> = y;", ':4: a ";" is missing'),
        ("public <a> = x", ':3: a ";" is missing'),
        ("public <a> = x | <a> x;", ":3: <a> leads back to itself, so no word"),
        ("public <a> = x [<a>{t}];", ":3: <a> leads back to itself, so no word"),
        ("public <a> = x | x <b> |\n<b> y; <b> = z <a>;", ":4: <b> leads back to itself"),
        ("public <a> = x <b>; <b> = y <a>;", ":3: <a> always leads back to itself"),
        ("public <a> =\n x\n <b>;", ":5: no rule named <b>"),
        ("public <a> = /1/ x | y;", ":3: give a weight to every alternative"),
        ("public <a> = /-1/ x | /2/ y;", ":3: the weight /-1/"),
        ("public <a> = * x;", ':3: "*" must follow'),
        ("/* open\npublic <a> = x;", ':3: "/*" has no partner'),
        ("import <other.*>;", ":3: no file"),
        ("a = x;", ":3: expected"),
        ("<a> = x;", ": no sentences"),
    ],
)
def test_an_error_names_file_line_and_cause(load, text, message):
    with pytest.raises(GrammarError, match=r"test\.gram") as error:
        load(HEADER + text, "test.gram")
    assert message in str(error.value)
