"""On made-up files in the corpus's format."""

import json

import chords
import numpy as np
import pytest
from live import streamrec

from streamrec.errors import ConfigError, TextError
from streamrec.files.formats.labels import Label
from streamrec.manifest import Row, read_manifest
from streamrec.training.labels import labelled_dictionary, read_tiers
from streamrec.training.options import PhoneOptions
from streamrec.training.phones import train_phones

MIX = """Waxholm dialog. fp0002.3.07.smp
TEXT:
XsmackX tv} |ar .
PHONEME:   TV']: "\\:AR.

FR       1600\t #sm\t>w XsmackX\t 0.100 sec
FR       3200\t #T\t>pm #T\t>w tv}\t 0.200 sec
FR       4000\t $t\t>pm $t\t 0.250 sec
FR       4800\t $V\t 0.300 sec
FR       6400\t\t>pm $']:+\t 0.400 sec
FR       8000\t #"\\:\t>pm #"\\:\t>w |ar
FR       9600\t $A\t>pm $A\t\t0.600 sec
FR      11200\t $R\t>pm $R\t 0.700 sec
FR      11200\t #.\t>pm #.\t>w .\t 0.700 sec
FR      12800\t PROBLEMS\t 0.800 sec
"""
HEADER = b"file=samp\r\nmsb=first\r\nsftot=16000\r\n=\r\n".ljust(1024)


@pytest.mark.parametrize("text", [MIX, MIX.replace("\t", "   ").replace("\n", "\r\n")])
def test_labels_give_words_and_their_phones(tmp_path, text):
    (path := tmp_path / "a.smp.mix").write_text(text)
    phones, words = read_tiers(path)
    assert [each for each in words if each.text] == [Label(0.2, 0.5, "två"), Label(0.5, 0.7, "öar")]
    assert [(each.start, each.text) for each in phones] == [
        *((0, ""), (0.1, ""), (0.2, "T"), (0.3, "V"), (0.4, "Å:")),
        *((0.5, "Ö:"), (0.6, "A"), (0.7, "")),
    ]
    row = Row(tmp_path / "b.wav", "", extra={"labels": path.name})
    assert labelled_dictionary([row]) == {"två": [("T", "V", "Å:")], "öar": [("Ö:", "A")]}


@pytest.mark.parametrize(
    ("fault", "message"), [("x", ":9: expected the number"), ("48", ":9: this phone starts before")]
)
def test_a_faulty_label_is_named_by_its_line(tmp_path, fault, message):
    (path := tmp_path / "a.smp.mix").write_text(MIX.replace("4800", fault))
    with pytest.raises(TextError, match=message):
        read_tiers(path)


def test_a_folder_is_a_manifest_and_a_file_without_labels_is_reported(tmp_path, caplog):
    (folder := tmp_path / "scenes/fp0002").mkdir(parents=True)
    for name in ("fp0002.3.07.smp", "fp0002.3.08.smp"):
        (folder / name).touch()
    (folder / "fp0002.3.07.smp.mix").write_text(MIX)
    assert read_manifest(tmp_path) == [Row(folder / "fp0002.3.07.smp", "två öar", "fp0002")]
    assert "no fp0002.3.08.smp.mix beside it" in caplog.text


@pytest.fixture(scope="module")
def corpus(tmp_path_factory):
    folder, random = tmp_path_factory.mktemp("waxholm"), np.random.default_rng(0)
    for number in range(16):
        words = random.permutation(chords.WORDS)[:4].tolist()
        samples, labels = chords.spoken(words, random)
        marks = ([f"#{w[0].upper()}\t>w {w}", *(f"${p}" for p in w[1:].upper())] for w in words)
        openings = (mark for word in marks for mark in word)
        frames = [(start, next(openings) if p else "#p:\t>w .") for start, _, p in labels]
        lines = (f"FR {start * 16000:.0f}\t {cells}\n" for start, cells in frames)
        sound = folder / f"fp000{number % 2}.1.{number:02}.smp"
        sound.write_bytes(HEADER + (samples * 32767).astype(">i2").tobytes())
        text = f"TEXT:\n{' '.join(words)} .\n{''.join(lines)}FR {len(samples)}\t OK\n"
        sound.with_suffix(".smp.mix").write_text(text)
    return folder


@pytest.mark.slow
def test_evaluate_trains_and_tests_phones_on_the_folder_with_no_dictionary(corpus):
    flags = ["--leave-speaker-out", "--train", "phones", "--json", "--", "--monophones"]
    done = streamrec("evaluate", corpus, *flags, "--mixtures", 1, "--iterations", 2, check=True)
    errors = json.loads(done.stdout)["word_error"]
    assert errors["words"] == 64 and errors["rate"] < 0.1


@pytest.mark.slow
def test_the_times_of_words_serve_a_dictionary_with_other_phones(corpus, tmp_path):
    entries = (f"{word} {' '.join(f'x{p}' for p in word)}\n" for word in chords.WORDS)
    (dictionary := tmp_path / "words.dic").write_text("".join(entries))
    options, reports = PhoneOptions(mixtures=1, iterations=1, triphones=False), []
    train_phones(read_manifest(corpus)[:6], dictionary, tmp_path / "m", options, reports.append)
    assert "time labels" in {report.stage for report in reports}


def test_without_labels_a_dictionary_is_asked_for(tmp_path):
    with pytest.raises(ConfigError, match="give --dictionary"):
        train_phones([Row(tmp_path / "a.wav", "a")], None, tmp_path / "m")
