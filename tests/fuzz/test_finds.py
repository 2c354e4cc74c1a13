"""What fuzzing has found, with the right outcome. A long input here once took minutes."""

import io
import json
import struct
import unicodedata
from itertools import product
from string import ascii_lowercase

import numpy as np
import pytest
from fuzz import growth, harness

from streamrec.errors import StreamrecError
from streamrec.files.formats.markup import spoken_text
from streamrec.files.text import read_text
from streamrec.language.dictionary import read_dictionary
from streamrec.language.grammar import Grammar
from streamrec.language.pronouncer import Pronouncer
from streamrec.language.spelling import read_spelling
from streamrec.manifest import read_manifest
from streamrec.training.labels import find_labels

LONG = 200_000


def replacing(old, new):
    return lambda seed: seed.replace(old, new, 1)


def with_json(**changes):
    return lambda seed: json.dumps(json.loads(seed) | changes).encode()


def with_array(name, change):
    def damage(seed):
        arrays = dict(np.load(io.BytesIO(seed)))
        np.savez(file := io.BytesIO(), **arrays | {name: change(arrays[name])})
        return file.getvalue()

    return damage


def ending_in(number):
    return lambda seed: seed[:-4] + struct.pack("<f", number)


def many_phones(_):
    rows = [f"{name} - - - n/a 0 0 1 2 N\n" for name in ["SIL", *range(2000)]]
    return ("0.3\n2001 n_base\n0 n_tri\n" + "1 other\n" * 4 + "".join(rows)).encode()


def claiming_billions(seed):
    most = struct.pack("<i", 2**31 - 1)
    return seed[:5] + most + seed[9:73] + most + seed[77:]


REFUSED = [
    ("sentences_ini", "short.ini", "[A]\n$" + "a" * 300, "no slot file"),
    ("sentences_ini", "short.ini", f"[{'A' * 201}]\ngo", "limit of 200 letters"),
    ("jsgf", "short.gram", f"grammar {'A' * 201};", "limit of 200 letters"),
    ("jsgf", "short.gram", f"import <{'å' * 150}.*>;", "no file"),
    ("jsgf", "short.gram", "import <other.*>;" * 101, "limit of 100 imports"),
    ("jsgf", "short.gram", b"#JSGF V1 hex;\xe5", "not readable as text"),
    ("jsgf", "short.gram", b"#JSGF V1 unicode_escape;\xe5\\ud800", "not readable as text"),
    ("jsgf", "short.gram", "<a> = b {t" + "!a" * LONG + "!};", "write a tag as"),
    ("hassil", "block.yaml", "a: " + "{" * LONG, ":1: brackets, tags and rules are nested"),
    ("hassil", "block.yaml", "language: !!bool en", "does not fit its type"),
    ("hassil", "block.yaml", replacing(b"to: 12", b"to: 0x" + b"f" * 5000), "far too long"),
    ("hassil", "block.yaml", replacing(b"..9", b".." + b"9" * 5000), "far too long"),
    ("arpa", "words.arpa", replacing(b"-0.3\n", b"1e39\n"), ":8: expected a log probability"),
    ("arpa", "words.arpa", f"ngram {'1' * 5000}=1\n\\{'1' * 5000}-grams:", "not an n-gram model"),
    ("sphinx_ngrams", "3.bin", claiming_billions, "ends too soon"),
    ("sphinx_ngrams", "1.bin", replacing(b"go", b"g\n"), "line break"),
    ("dictionary", "words.dic", "a " + "|" * LONG, "limit of 256 pronunciations"),
    ("spelling_rules", "it.rules", "encodings = ,\na -> A", ":1: expected"),
    ("spelling_rules", "it.rules", "encodings = punycode\na -> A", "no encoding"),
    ("spelling_rules", "it.rules", "<a>=" + "".join(map(chr, range(19968, 20500))), "500 letters"),
    ("manifest", "rows.tsv", "path\ttext" + "\tx" * 199, "limit of 200 columns"),
    ("config", "short.toml", "a." * LONG + "a = 1", ":1: over 500 dots"),
    ("config", "short.toml", f"zz = '''\n{'[' * LONG}\n'''", ":1: no setting `zz`"),
    ("config", "short.toml", "version = 0x" + "f" * 5000, "`version` is far too large"),
    ("config", "short.toml", '\nlm = "~\\u0000"', ":2: `lm` holds a zero byte"),
    ("config", "flags", "a." * 3000 + "a=1", "nested deeper than the limit of 50"),
    ("config", "flags", b"\xff=1", "no setting"),
    ("small_files", "a.key_secret", "\n" * 60_000, "holds no secret-key"),
    ("small_files", "a.key_secret", f'secret-key = "{"#" * 40}"', "holds no secret-key"),
    ("small_files", "detector.json", with_json(energy=10**400), "not a word detector"),
    ("openai", "stream", replacing(b'"stream"', b'"stream'), "the form is malformed"),
    ("sphinx_model", "mdef", many_phones, "limit of 255 phones"),
    ("sphinx_model", "mdef", replacing(b"\nS -", b"\nG -"), "mdef: damaged"),
    ("sphinx_model", "feat.params", "-lifter 2", "not all -ncep cepstra exist"),
    ("sphinx_model", "variances", ending_in(-1), "a variance is negative"),
    ("sphinx_model", "means", ending_in(3e38), "means: damaged"),
    ("sphinx_model", "mixture_weights", ending_in(-1), "a weight is negative"),
    ("sphinx_packed", "mdef", replacing(b"G\0", b"\n\0"), "not one word"),
    ("sphinx_packed", "mdef", replacing(b"\5\0\0\0\3\0\0\0", b"\5\0\0\0\0\0\0A"), "64 states"),
    ("trained_model", "words/model.json", '{"a":' + "[" * LONG, "model.json: damaged"),
    ("trained_model", "phones/hmms", with_array("transitions", np.float16), "transitions is out"),
    ("trained_model", "words/hmms", with_array("weights", np.ravel), "do not fit"),
    ("trained_model", "words/hmms", with_array("weights", np.zeros_like), "do not sum to 1"),
    ("trained_model", "words/hmms", with_array("means", np.complex64), "wrong type"),
    ("trained_model", "full/hmms", with_array("covariances", np.negative), "not positive"),
    ("trained_model", "phones/hmms", with_array("means", lambda a: a * 1e30), "out of range"),
    ("trained_model", "codebook/hmms", with_array("scale", np.zeros_like), "not positive"),
    ("adapted_model", "own/adaptation.npz", with_array("means", lambda a: a * 1e30), "damaged"),
    ("adapted_model", "own/adaptation.npz", with_array("base", lambda _: "a" * 300), "damaged"),
    ("wav2vec2_model", "config.json", with_json(layer_norm_eps=-1), "layer_norm_eps"),
    ("wav2vec2_model", "config.json", with_json(conv_stride=[5] * 7), "stride exceeds"),
    ("wav2vec2_model", "config.json", with_json(hidden_size="\ud800"), "not JSON"),
    ("whisper_model", "tokenizer.json", replacing(b'"id": 18', b'"id": 0'), "no token"),
    ("whisper_model", "tokenizer.json", replacing(b'"<|translate|>"', b"7"), "no token"),
]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    ("name", "file", "damage", "message"), REFUSED, ids=[f"{r[0]}: {r[3]}" for r in REFUSED]
)
def test_it_is_refused_with_its_cause(tmp_path, name, file, damage, message):
    target = harness.Bench(name, tmp_path).target
    [path] = tmp_path.glob(f"{file}*")
    content = damage(path.read_bytes()) if callable(damage) else damage
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    with pytest.raises(StreamrecError, match=message):
        target.read(path)


@pytest.fixture
def saved(tmp_path):
    def save(text, name="file"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return save


def test_a_flood_of_marks_is_kept_and_fewer_are_sorted(saved):
    few, flood = "a" + "\u0301\u0316" * 15, "\u0301\u0316" * LONG
    assert read_text(saved(few)) == unicodedata.normalize("NFC", few)
    assert sorted(read_text(saved(flood))) == sorted(flood)


def test_a_wide_gap_in_a_table_of_words_is_one_space(saved):
    assert read_dictionary(saved(f"a,B\nb,C\nc,D\nx{' ' * LONG}Y\n"))["x"] == [("Y",)]


def test_a_letter_that_is_silent_in_two_ways_is_silent_once(saved):
    spelling = read_spelling(saved("a -> A\nh -> |"))
    assert [spelling.pronounce("h" * 50), spelling.pronounce("hha")] == [[], [("A",)]]


@pytest.mark.parametrize("entry", ["go{} G OW", "{} G OW G OW G OW G"])
def test_a_dictionary_with_no_word_to_learn_from_guesses_nothing(saved, entry):
    names = (
        range(200) if entry.startswith("go") else map("".join, product(ascii_lowercase, "aeiou"))
    )
    pronouncer = Pronouncer(saved("\n".join(map(entry.format, names))), None, ("G", "OW"), "en")
    with pytest.raises(StreamrecError, match='cannot pronounce "gogo"'):
        pronouncer.pronounce("gogo")


def test_ranges_have_a_limit_together(saved, monkeypatch):
    monkeypatch.setattr("streamrec.language.grammar.values.MAX_NUMBERS_IN_ALL", 110)
    assert Grammar(saved("[A]\n0..999999 2..20,2")).match(["one", "two"])
    with pytest.raises(StreamrecError, match=":3: the ranges have more than the limit of 110"):
        Grammar(saved("[A]\n0..999999\n0..20,2"))


def test_the_ranges_of_templates_have_that_limit_too(saved, monkeypatch):
    monkeypatch.setattr("streamrec.language.grammar.values.MAX_NUMBERS_IN_ALL", 110)
    text = 'intents: {A: {data: [{sentences: ["{0..999:a} {0..998:b}"]}]}}'
    with pytest.raises(StreamrecError, match="limit of 110"):
        Grammar(saved(text, "a.yaml"))


def test_an_endless_entity_is_not_spoken():
    assert spoken_text(f"<html>go&#{'9' * 5000}; &#229;") == "go å"


def test_a_line_is_not_taken_for_a_timing_by_its_start():
    text = "a" * (2**16 - 10) + "\n0:01,0:02 is a score\n"
    assert spoken_text(text) == text


def test_quotes_that_never_close_are_text_in_a_table_of_tabs(saved):
    rows = read_manifest(saved("path\ttext\n" + 'a"\t"b\n' * 300))
    assert [row.text for row in rows] == ['"b'] * 300


def test_a_path_that_no_file_can_have_has_no_labels(saved):
    rows = read_manifest(saved(f"path\ttext\n/\ta\n{'b' * 300}\tb\n"))
    assert [find_labels(row) for row in rows] == [None, None]


def test_a_seq_beyond_the_historys_integers_is_the_clients_fault(tmp_path):
    bench = harness.Bench("replay", tmp_path)
    assert bench.attempt(b'\0{"after": {"a": %d}}' % 2**63) is None


def test_half_a_character_is_a_wyoming_clients_fault(tmp_path):
    bench = harness.Bench("wyoming", tmp_path, cpu_seconds=30)
    assert bench.attempt(b'\0{"type": "ping", "data": {"text": "\\ud800"}}\n') is None


def test_the_harness_tells_faults_and_endless_work_from_refusals(tmp_path):
    def read(path):
        while (content := path.read_bytes()).count(b"x") > 4100:
            pass
        if content == b"bad":
            raise StreamrecError("refused")
        return 1 / len(content)

    bench = harness.Bench("text", tmp_path)
    bench.target.read = read
    assert [bench.attempt(b"\0good"), bench.attempt(b"\0bad")] == [None, None]
    assert bench.attempt(b"\0").place.startswith("ZeroDivisionError")
    assert growth.measure(bench, b"\0a", b"x", b"")[1].place.startswith("TooSlow")
