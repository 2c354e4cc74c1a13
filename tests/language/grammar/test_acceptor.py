import graphlib
import re
from itertools import product
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamrec.language.automaton import EPSILON
from streamrec.language.grammar import Grammar, GrammarError, acceptor


def accepts(automaton, words):
    arcs = list(zip(automaton.source, automaton.word, automaton.target, strict=True))

    def spread(states):
        more = states | {to for at, word, to in arcs if at in states and word == EPSILON}
        return states if more == states else spread(more)

    states = spread({automaton.start})
    for said in words:
        heard = [arc for arc in arcs if arc[1] != EPSILON and automaton.words[arc[1]] == said]
        states = spread({to for at, _, to in heard if at in states})
    return any(np.isfinite(automaton.final[state]) for state in states)


templates = st.recursive(
    st.sampled_from("ab"),
    lambda inner: st.builds(
        str.format, st.sampled_from(["{} {}", "({}|{})", "[{}]", "({})*", "({})+"]), inner, inner
    ),
    max_leaves=10,
)


@pytest.mark.parametrize("work", [0, acceptor.MIN_WORK], ids=["as written", "deterministic"])
@given(templates)
def test_the_automaton_accepts_what_a_regular_expression_does(tmp_path_factory, work, template):
    path = tmp_path_factory.getbasetemp() / "random.gram"
    path.write_text(f"public <s> = {template};")
    grammar = Grammar(path)
    with patch.multiple(acceptor, MIN_WORK=work, WORK_PER_STATE=0):
        automaton = grammar.automaton()
    referee = re.compile(template.replace(" ", "").replace("[", "(").replace("]", ")?"))
    for words in (each for length in range(5) for each in product("ab", repeat=length)):
        wanted = bool(referee.fullmatch("".join(words)))
        assert accepts(automaton, words) == bool(grammar.match(words)) == wanted
    order = graphlib.TopologicalSorter()
    for arc in np.flatnonzero(automaton.word == EPSILON):
        order.add(automaton.source[arc], automaton.target[arc])
    order.prepare()  # raises on a cycle of epsilon arcs


options = st.tuples(st.sampled_from(["a", "b", ""]), st.sampled_from([0, 1, 2, None]))


@pytest.mark.parametrize("work", [0, acceptor.MIN_WORK], ids=["as written", "deterministic"])
@given(st.lists(st.lists(options, min_size=1, max_size=3), min_size=3, max_size=3))
def test_right_recursive_rules_accept_what_their_derivations_give(tmp_path_factory, work, rules):
    def written(word, rule):
        return f"{word} <{'NULL' if rule is None else f'r{rule}'}>"

    rules = [[*each, ("b", None)] for each in rules]
    path = tmp_path_factory.getbasetemp() / "recursive.gram"
    lines = (f"<r{n}> = {'|'.join(written(*o) for o in each)};" for n, each in enumerate(rules))
    path.write_text("public " + "".join(lines))
    grammar = Grammar(path)
    with patch.multiple(acceptor, MIN_WORK=work, WORK_PER_STATE=0):
        automaton = grammar.automaton()
    derived = {("", 0)}
    for _ in range(15):
        unfinished = [(said, rule) for said, rule in derived if rule is not None and len(said) < 4]
        derived |= {(said + word, to) for said, rule in unfinished for word, to in rules[rule]}
    for words in (each for length in range(4) for each in product("ab", repeat=length)):
        wanted = ("".join(words), None) in derived
        assert accepts(automaton, words) == bool(grammar.match(words)) == wanted


def test_a_quintillion_sentences_take_a_few_arcs(load):
    grammar = load("[Code]\nd = 0..9\nsix = " + "<d> " * 6 + "\n(<six> <six> <six>){code}")
    assert len(grammar.automaton().word) == 180
    assert grammar.match(["seven"] * 18).slots == {"code": " ".join("7" * 18)}


def test_rules_that_double_the_sentences_do_not_double_the_size(load):
    rules = "".join(f"r{n} = a <r{n + 1}> | b <r{n + 1}>\n" for n in range(45))
    assert len(load(f"[A]\n<r0>\n{rules}r45 = c").automaton().word) == 91


def test_a_grammar_that_is_huge_when_deterministic_stays_as_written(load):
    automaton = load("public <s> = (a|b)* a " + "(a|b) " * 40 + ";", "a.gram").automaton()
    assert len(automaton.word) < 300
    assert accepts(automaton, "ba" + "b" * 40)


def test_rules_that_double_the_length_are_refused_at_the_limit(load, monkeypatch):
    monkeypatch.setattr("streamrec.language.grammar.automaton.MAX_ARCS", 1000)
    rules = "".join(f"r{n} = <r{n + 1}> <r{n + 1}>\n" for n in range(60))
    with pytest.raises(GrammarError, match=r"sentences\.ini:2: .* limit of 1,000"):
        load(f"[A]\n<r0>\n{rules}r60 = a")


def test_a_dictionary_phrase_is_one_more_word_and_keeps_the_slots(load):
    grammar = load("[A]\nturn (on | off){state} R2D2", entries={"turn on", "r2d2", "not here"})
    automaton = grammar.automaton()
    assert set(automaton.words) == {"turn", "on", "off", "turn on", "r2d2"}
    assert accepts(automaton, ["turn on", "r2d2"])
    assert grammar.match(["turn on", "r2d2"]).slots == {"state": "on"}
