"""Grammars, n-gram models, dictionaries, spelling rules and vocabularies."""

import struct
from pathlib import Path

import numpy as np
from fuzz.harness import Target, target

RELEASED = Path(__file__).parents[2] / "released" / "742af1d"
SENTENCES = r"""# lights
[Light]
state = (on | off:out){state!upper}
turn <state> [the] ($color){color:any} lamp:(a light) // here
\[please] set 0..120{level!int!unit,percent} (high |
    low) :now
/* two
lines */
[Timer]
<Light.state> at (seven thirty):7:30{time!datetime,%H:%M} 2..10,4{n!float} $rhasspy/days
"""
JSGF = r"""#JSGF V1.0 UTF-8 en;
grammar main; import <other.*>;
/* a comment */ <polite> = please | "thank you" | <NULL>; // another
public <move> = <polite> (/2/ go | /0.5f/ run {speed:fast}) [<other.way>] 10 {n!int} <more>*;
public <list> = one | two <list> | <VOID>;
<more> = (and <way>+) {way};
"""
TEMPLATES = """language: en
intents:
  Light:
    data:
      - sentences: ["<flip> [the ]{color:c} light[s]", "(set;to) {level}[ ](%|percent)", "{1..9:n}"]
        slots: {domain: light}
        requires_context: {kind: [warm]}
        excludes_context: {kind: cold}
expansion_rules:
  flip: "(turn|switch) on"
lists:
  color:
    values: [red, {in: "sky[ blue]", out: 3, context: {kind: warm}}]
  level:
    range: {from: 0, to: 12, step: 1, fractions: halves, multiplier: 2, type: percentage}
  item: {wildcard: true}
skip_words: [please]
"""
ARPA = r"""\data\
ngram 1=4
ngram 2=3
ngram 3=2

\1-grams:
-1.0 </s>
-99 <s> -0.3
-0.5 go -0.2
-0.7 stop -0.1

\2-grams:
-0.2 <s> go -0.1
-0.4 go stop -0.2
-0.3 stop </s>

\3-grams:
-0.1 <s> go stop
-0.2 go stop </s>
\end\
"""
DICTIONARY = """;;; words
either IY DH ER
either(2) AY1 DH ER  # rarer
often AO F T? AH N
turn on -> T ER N (AA | AO) N
café: K AE F EY
new york\tN UW Y AO R K
"""


def read_grammar(path):
    """Compiles it, and asks for the meaning of a few of its sentences."""
    from streamrec.language.grammar import Grammar

    grammar = Grammar(path, entries={"thank you"})
    automaton = grammar.automaton()
    for turn in range(3):
        state, words = automaton.start, []
        for step in range(25):
            arcs = np.flatnonzero(automaton.source == state)
            if not len(arcs):
                break
            arc = arcs[(turn + turn * step) % len(arcs)]
            state, word = automaton.target[arc], automaton.word[arc]
            words += [automaton.words[word]] if word >= 0 else []
        grammar.match(words)


@target(60)
def sentences_ini(folder):
    def read(path):
        read_grammar(folder / "main.ini" if path.name == "color" else path)

    files = {"main.ini": SENTENCES, "slots/color": "1. red\n2. (sky blue):blue\n"}
    files["short.ini"] = "[A]\nr = a | b\n<r> [c]{t} 1..3\n"
    words = r"[ ] ( ) | { } < > : ! = $ .. , \[ /* */ # ; // <r> <A.r> $color {t} {t:v} !int !bool"
    return Target(
        read, files, f"{words} !datetime,%Y !kind,K $rhasspy/number,1,9 -5..5 \n\t \n[B]\n"
    )


@target(150)
def jsgf(folder):
    def read(path):
        read_grammar(folder / "main.gram" if path.stem == "other" else path)

    files = {"main.gram": JSGF, "other.gram": "grammar other;\npublic <way> = left | right;\n"}
    files["short.gram"] = "#JSGF V1.0 latin1;\npublic <a> = b [c] {t};\n"
    words = (
        r'[ ] ( ) | { } < > * + ; = / " \ /* */ // /1/ <a> <way> <NULL> <VOID> {t} {} {t=v} !int'
    )
    return Target(read, files, f"{words} public import grammar #JSGF utf-16 hex idna punycode , !")


@target(25)
def hassil(folder):
    import json

    import yaml

    from streamrec.language.grammar import hassil_files

    def read(path):
        # Home Assistant's own rules and lists would take nearly all of the time.
        own, hassil_files.get_intents = hassil_files.get_intents, lambda language: {}
        try:
            read_grammar(path)
        finally:
            hassil_files.get_intents = own

    files = {"block.yaml": TEMPLATES, "flow.yaml": json.dumps(yaml.safe_load(TEMPLATES))}
    words = (
        r"[ ] ( ) | { } < > ; : .. \ <flip> {color} {name} {item} {5..1} {1..9,0} {@a} &a *a <<:"
    )
    return Target(
        read, files, f"{words} !!int !!binary !!timestamp !!set 2020-13-01 metadata tenths"
    )


def read_ngrams(path):
    from fuzz.targets.kernels import search_language

    from streamrec.language.ngram_files import read_ngram

    search_language(read_ngram(path).to_automaton())


@target(100, is_compiled=True)
def arpa(folder):
    words = (
        r"\data\ ngram = \1-grams: \2-grams: \4-grams: \end\ <s> </s> <unk> go GO -99 -1e39 1e39"
    )
    return Target(read_ngrams, {"words.arpa": ARPA}, words)


@target(40, is_compiled=True)
def sphinx_ngrams(folder):
    """The inputs lack the tables of scores, which are 256 KB each and the same for all."""
    table = np.linspace(-90_000, 0, 2**16, dtype="<f4")

    def read(path):
        data, whole = path.read_bytes(), folder / "whole.lm.bin"
        order = min(data[0], 4) if data else 0
        head, tables = 1 + 4 * order + 4 * (order > 1), table.tobytes() * (2 * order - 3)
        whole.write_bytes(b"Trie Language Model" + data[:head] + tables + data[head:])
        read_ngrams(whole)

    def packed(widths, *records):
        bits = [f"{v:0{w}b}"[::-1] for row in records for v, w in zip(row, widths, strict=True)]
        size = (len(records) * sum(widths) + 7) // 8 + 8
        return int("".join(bits)[::-1], 2).to_bytes(size, "little")

    names = b"</s>\0<s>\0go\0stop\0"
    names = struct.pack("<i", len(names)) + names
    unigrams = b"".join(struct.pack("<ffi", -9000, -900, first) for first in (0, 1, 1, 2, 3))
    bigrams = packed((3, 16, 16, 1), (3, 9, 9, 0), (1, 9, 9, 0), (2, 9, 60_000, 0), (0, 0, 0, 1))
    trigrams = packed((3, 16), (1, 65_000), (0, 0))
    files = {
        "1.bin": struct.pack("<Bi", 1, 4) + unigrams + names,
        "3.bin": struct.pack("<B4i", 3, 4, 3, 1, 1) + unigrams + bigrams + trigrams + names,
    }
    return Target(read, files)


@target(300)
def dictionary(folder):
    from streamrec.language.dictionary import read_dictionary
    from streamrec.language.pronouncer import Pronouncer

    phones = "AA AE AH AO AY DH ER EY F IY K N R T UW Y".split()  # noqa: SIM905

    def read(path):
        read_dictionary(path)
        Pronouncer(path, None, phones).lookup_all(["either", "café", "turn on"])
        Pronouncer(folder / "words.dic", path, phones).pronounce("either often")

    files = {"words.dic": DICTIONARY, "table.csv": 'word,phones\n"a b",AH,N\nno,N AO\nso;AO;;\n'}
    return Target(read, files, '( ) | ? (2) -> → \t , ; : = " # ;; // AH ah0 word ’')


@target(300)
def spelling_rules(folder):
    from streamrec.language.spelling import read_spelling
    from streamrec.language.text import readings

    def read(path):
        spelling = read_spelling(path)
        for word in ("ciao", "sacchi", "h" * 12, "zzzzzzzzzzzzzzzzzzzzzzzzzzzzzz", "é'ß", ""):
            spelling.pronounce(word)
        readings("21,5", spelling.code)
        b"\x81\xe5".decode(spelling.encodings[0], "replace")

    words = "-> → / _ ^ $ <front> < > = , ( ) | ? # version tolerance numbers encodings hex idna ru"
    return Target(read, {"it.rules": (RELEASED / "own.rules").read_bytes()}, words)


@target(100)
def vocabulary(folder):
    from streamrec.language.ngram_files import read_ngram
    from streamrec.language.own_words import add_terms, read_terms

    (folder / "words.arpa").write_text(ARPA)
    ngrams = read_ngram(folder / "words.arpa").to_automaton()
    terms = "# names\n- Go\n1. Siobhán O’Neil\n[x] R2-D2, 3rd\n• $1,200.50 at 7:05\n1990s -5°\n"
    words = "- • 1. a) [x] , ; \t ``` $ £ % ' . : th s ,000 \u200d \xad ﬁ"
    return Target(lambda path: add_terms(ngrams, read_terms(path), 3), {"terms.txt": terms}, words)
