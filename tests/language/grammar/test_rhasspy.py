import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamrec.events import Entity
from streamrec.language.grammar import Grammar, GrammarError, Match
from streamrec.language.numbers import cardinal


@pytest.mark.parametrize(
    ("template", "said", "slots"),
    [
        ("turn (on | off){state} [the] light", "turn off light", {"state": "off"}),
        (r"\[please] stop", "stop", {}),
        ("[please] stop [now]", "please stop", {}),
        ("(living room){name:light_1}", "living room", {"name": "light_1"}),
        ("([the:] (den | playroom):den){room}", "the playroom", {"room": "den"}),
        ("(tv:(the set) :please){x}", "tv", {"x": "the set please"}),
        ("lamp (:){domain:light}", "lamp", {"domain": "light"}),
        ("go [fast]{speed:high} [now]{when}", "go now", {"when": "now"}),
        ("((big){size} cup){thing}", "big cup", {"size": "big", "thing": "big cup"}),
        ("(0..100){n}", "a hundred", {"n": 100}),
        ("(0..100,5){n}", "thirty five", {"n": 35}),
        ("(-20..20){n}", "minus twelve", {"n": -12}),
        ("($rhasspy/number,1,9,2){n}", "seven", {"n": 7}),
        ("room 101{n}", "room one oh one", {"n": 101}),
        ("(low:0 | half:0.5){x!float}", "half", {"x": 0.5}),
        ("(ten:10!int){x}", "ten", {"x": 10}),
        ("(on:true | off:false){x!bool}", "off", {"x": False}),
        ("(Red){x!lower!upper}", "red", {"x": "RED"}),
        ('play ("Big Fish"){film}, please!', "play big fish please", {"film": "Big Fish"}),
        ("call (ann:https://example.org/a?b=1){link}", "call ann", {"link": "https://example.org/a?b=1"}),
        ("($rhasspy/days){day}", "friday", {"day": "Friday"}),
        ("play MP3{format} # a comment", "play mp three", {"format": "MP3"}),
        ("// by the door\non{state}  // kitchen", "on", {"state": "on"}),
        ("/* by\nthe door */\non{state} /* or off */ now", "on now", {"state": "on"}),
        ("(seven thirty):7:30{at}", "seven thirty", {"at": "7:30"}),
        ("(1..9){n!int!object!kind,Duration}", "five", {"n": 5}),
        ("(may:5 first:1){day!datetime,%m %d}", "may first", {"day": "1900-05-01T00:00:00"}),
        ("c = (red |\n    green\n)\n<c>{c}", "green", {"c": "green"}),
    ],
)  # fmt: skip
def test_a_sentence_gives_its_slots_with_their_types(load, template, said, slots):
    found = load(f"[Do]\n{template}").match(said.split())
    assert found == Match("Do", slots)
    assert [type(value) for value in found.slots.values()] == [type(v) for v in slots.values()]


@pytest.mark.parametrize(
    ("text", "said", "slots", "warning"),
    [
        ("at 7:30{t}", "at seven", {"t": "30"}, ':2: 7:30 means "hear 7, give 30"; for a time'),
        ("(6:45 | 8:00){t}", "eight", {"t": "00"}, "write (six forty five):6:45"),
        ("a = x\na = y\n<a>{a}", "y", {"a": "y"}, ":3: <a> is defined again"),
        ("on (the light){}", "on the light", {}, ":2: the tag {} has no name"),
    ],
)
def test_what_rhasspy_takes_but_is_likely_a_slip_loads_with_a_warning(
    load, caplog, text, said, slots, warning
):
    assert load(f"[Do]\n{text}").match(said.split()) == Match("Do", slots)
    assert warning in caplog.text


def test_a_time_that_is_written_as_advised_gets_no_warning(load, caplog):
    load("[Do]\n(seven thirty):7:30 | noon{t:12:00} | 5:50!int | 1:100 | 2:10.5")
    assert not caplog.text


def test_entities_tell_each_tag_with_its_place_its_list_and_its_unit(load):
    text = "[A]\n(get:bring) $food{item} and $food{item} in (1..60){wait!object!unit,min}"
    grammar = load(text, beside={"slots/food": "soup\n(green tea):tea"})
    found = grammar.match(["get", "green", "tea", "and", "soup", "in", "twenty", "one"])
    assert (found.slots, found.written) == (
        {"item": "soup", "wait": 21},
        "bring tea and soup in 21",
    )
    assert found.entities == [
        Entity("item", "tea", "green tea", (4, 13), (6, 9), "food"),
        Entity("item", "soup", "soup", (18, 22), (14, 18), "food"),
        Entity("wait", 21, "twenty one", (26, 36), (22, 24), "rhasspy/number", unit="min"),
    ]


def test_other_sentences_do_not_match(load):
    grammar = load("[Set]\nset (0..100,5)")
    assert [grammar.match(s.split()) for s in ("set", "set six", "set five five")] == [None] * 3


def test_rules_slots_and_further_intents_are_shared_across_files(load):
    beside = {
        "slots/home/rooms": "Kitchen\n\n[the:] (den | $extra):den\n",
        "slots/extra.txt": "playroom",
        "intents/ask.ini": "[Ask]\nis it <Set.colour>",
    }
    grammar = load("[Set]\ncolour = (red | blue){c}\n$home/rooms{room} <colour>", beside=beside)
    assert grammar.match(["the", "playroom", "red"]) == Match("Set", {"room": "den", "c": "red"})
    assert grammar.match(["kitchen", "red"]).slots["room"] == "Kitchen"
    assert grammar.match(["is", "it", "blue"]) == Match("Ask", {"c": "blue"})


@pytest.mark.parametrize("lines", ["1. den\n2) hall", "- den\n* hall", "• den,\n• hall,"])
def test_the_marks_of_a_slot_list_are_not_said(load, lines):
    assert load("[A]\n$x{x}", beside={"slots/x": lines}).match(["hall"]).slots == {"x": "hall"}


def test_the_first_of_two_intents_with_the_same_sentence_wins(load):
    assert load("[A]\nstop [it]\n[B]\nstop").match(["stop"]).intent == "A"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_from_notepad_reads_like_a_clean_one(load, encoding):
    grammar = load("[Café] \r\n\r\nI’d like a (Café){x}\r\n".encode(encoding))
    assert grammar.match(["i'd", "like", "a", "café"]) == Match("Café", {"x": "Café"})


@pytest.mark.slow
@given(st.lists(st.integers(-2000, 2000) | st.integers(0, 10**7), min_size=3, max_size=3))
def test_a_range_takes_exactly_its_numbers_as_a_speller_says_them(tmp_path_factory, numbers):
    low, middle, high = sorted(numbers)
    path = tmp_path_factory.getbasetemp() / "range.ini"
    path.write_text(f"[N]\n({low}..{high}){{n}}")
    grammar = Grammar(path)
    for value in (low - 1, low, middle, high, high + 1):
        wanted = Match("N", {"n": value}) if low <= value <= high else None
        assert all(grammar.match(reading.split()) == wanted for reading in cardinal(value))


def test_ranges_are_spelt_in_the_grammars_language(load):
    assert load("[N]\n(1..30){n}", language="sv").match(["tjugoett"]).slots == {"n": 21}


def test_a_word_that_is_no_number_stays_text_with_a_warning(load, caplog):
    assert load("[A]\nred{x!int}").match(["red"]).slots == {"x": "red"}
    assert "sentences.ini:2" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[A]\ncolor = red\n<colour>", ":3: no rule named <colour>; did you mean <color>?"),
        ("[A]\nc = red\n[B]\n<c>", ":4: no rule named <c>; did you mean <A.c>?"),
        ("[A]\na = x <b>\nb = [<a>]\n<a>", ":3: rules may not form a cycle: <a> -> <b> -> <a>"),
        ("[A]\nhi\nunused = <unused>", ":3: rules may not form a cycle"),
        ("[A]\n(on | off\nnext", ':2: "(" is not closed'),
        ("[A]\n(on | off]", ':2: "(" is not closed'),
        ("[A]\non)", ':2: ")" closes nothing'),
        ("[A]\non{state", ':2: "{" is not closed'),
        ("[A]\n{state} on", ':2: "{state}" must follow'),
        ("[A]\non{x!kind}", ':2: "!kind" needs an argument'),
        ("hello\n[A]", ":1: a line such as [MyIntent] must come first"),
        ("[A]\na =\nb", ":2: the rule <a> is empty"),
        ("[A]\n$films", ":2: no slot file"),
        ("[A]\n$../secret", "does not name a file inside slots/"),
        ("[A]\n$made", ":2: $made is a slot program"),
        ("[A]\n$list,1,2", ":2: $list is a slot program"),
        ("[A]\non{x!mine}", ':2: no converter named "!mine"'),
        ("[A]\n9..1", ":2: a range goes from low to high"),
        ("[A]\n1..2.5", "is not a range"),
        ("[A]\n0..999999,2", ":2: this range has over 10,000 numbers"),
        ("[A]\n", ": no sentences"),
        pytest.param("[A]\n" + "(" * 9000 + "a" + ")" * 9000, "limit of 100", id="brackets"),
        pytest.param("[A]\na" + "{t}" * 9000, "limit of 100", id="tags"),
        pytest.param(
            "[A]\n<r0>\n" + "".join(f"r{n} = a <r{n + 1}>\n" for n in range(9000)),
            "limit of 100",
            id="rules",
        ),
    ],
)
def test_an_error_names_file_line_and_cause(load, text, message):
    with pytest.raises(GrammarError, match=r"sentences\.ini") as error:
        load(text, beside={"slot_programs/made": "#!/bin/sh"})
    assert message in str(error.value)


def test_nesting_up_to_the_limit_works(load):
    assert load("[A]\n" + "(a " * 99 + ")" * 99).match(["a"] * 99)
