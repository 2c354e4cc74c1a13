import json
import logging
from pathlib import Path

import numpy as np
import pytest
import soxr
from live import streamrec
from sayings import in_a_room, manifest_of, said, saved

from streamrec.errors import ModelError
from streamrec.events import Word
from streamrec.features.settings import FeatureSettings
from streamrec.manifest import Row, read_manifest
from streamrec.models.trained.composition import take_apart
from streamrec.recognizer import Recognizer
from streamrec.training.options import WordOptions
from streamrec.training.words import train_words

WORDS = ["kitchen", "garage", "stop", "lights on"]
UNHEARD_TAKE = 9


@pytest.fixture(scope="module")
def rows(tmp_path_factory):
    return read_manifest(manifest_of(tmp_path_factory.mktemp("takes"), WORDS))


@pytest.fixture(scope="module")
def model(rows, tmp_path_factory):
    train_words(rows, folder := tmp_path_factory.mktemp("model"))
    return folder


def events(model, sound, **settings):
    recognizer = Recognizer(model=str(model), **settings)
    return recognizer.feed(sound) + recognizer.finish()


def heard(model, sound, **settings):
    return [event.text for event in events(model, sound, **settings) if isinstance(event, Word)]


def each_word(noise=0.001):
    return in_a_room(*(said(word, UNHEARD_TAKE) for word in WORDS), noise=noise)


@pytest.mark.parametrize("noise", [0, 0.001, 0.008])
def test_new_takes_are_heard_live_in_any_room(model, noise):
    assert heard(model, each_word(noise)) == WORDS


def test_a_tightly_cut_quiet_take_is_heard(model):
    assert heard(model, said("stop", UNHEARD_TAKE) / 20) == ["stop"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"codebook": 32},
        {"covariance": "full"},
        {"start": "bees", "topology": "left-right", "mixtures": 2, "states": 8},
        {"topology": "free", "states": 6},
        {
            "features": FeatureSettings(
                "lpcc", energy=True, magnitude=True, crossings=True, deltas=1
            )
        },
        {"augment": False},
    ],
    ids=lambda options: next(iter(options)),
)
def test_every_kind_of_model_runs_in_the_live_search(rows, tmp_path, options):
    train_words(rows, tmp_path, WordOptions(**options))
    assert heard(tmp_path, each_word()) == WORDS


def test_untaught_words_and_noises_are_not_published(model):
    random = np.random.default_rng(0)
    tone = 0.3 * np.sin(np.arange(8000) / 3)
    others = [said("banana"), said("umbrella"), random.normal(0, 0.1, 6000), tone]
    assert heard(model, in_a_room(*others)) == []


@pytest.mark.slow
def test_rows_without_text_teach_what_to_ignore(rows, model, tmp_path):
    alike = in_a_room(said("stock", UNHEARD_TAKE))
    assert heard(model, alike, sensitivity=0.8) == ["stop"]
    others = [Row(saved(tmp_path / f"{n}.wav", said("stock", n)), "") for n in range(4)]
    train_words(rows + others, tmp_path)
    assert heard(tmp_path, alike, sensitivity=0.8) == []
    assert heard(tmp_path, each_word()) == WORDS


def test_connected_words_are_heard_alone_and_under_an_ngram(model, tmp_path):
    sentence = ["garage", "stop", "kitchen"]
    sound = in_a_room(np.concatenate([said(word, UNHEARD_TAKE) for word in sentence]))
    unigrams = "".join(f"-0.7 {word}\n" for word in ["<s>", "</s>", "GARAGE", "stop", "x"])
    (lm := tmp_path / "lm").write_text(f"\\data\\\nngram 1=5\n\\1-grams:\n{unigrams}\\end\\\n")
    assert heard(model, sound) == sentence
    assert [word.lower() for word in heard(model, sound, lm=str(lm))] == ["garage", "stop"]


def test_connected_words_make_an_intent_under_a_grammar(model, tmp_path):
    (grammar := tmp_path / "sentences.ini").write_text("[Halt]\nstop (kitchen | garage){room}\n")
    sound = in_a_room(np.concatenate([said(w, UNHEARD_TAKE) for w in ["stop", "garage"]]))
    found = [e for e in events(model, sound, grammar=str(grammar)) if e.type == "intent"]
    assert [(intent.name, intent.slots) for intent in found] == [("Halt", {"room": "garage"})]
    grammar.write_text("[Halt]\nstop kitchens\n")
    with pytest.raises(Exception, match='not taught "kitchens"; did you mean `kitchen`'):
        Recognizer(model=str(model), grammar=str(grammar))


@pytest.mark.slow
def test_adding_a_word_leaves_the_others_untouched(rows, tmp_path, caplog):
    before = take_apart(train_words(rows[4:], tmp_path).acoustics)
    with caplog.at_level(logging.INFO, "streamrec"):
        after = take_apart(train_words(rows, tmp_path).acoustics)
    assert "1 words trained and 3 kept" in caplog.text
    for symbol, hmm in before.items():
        width = hmm.emissions.means.shape[1]
        assert np.array_equal(after[symbol].emissions.means[:, :width], hmm.emissions.means)
        assert np.array_equal(after[symbol].transitions, hmm.transitions)
    assert heard(tmp_path, each_word()) == WORDS
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.slow
def test_cross_validation_reports_its_choice(rows, tmp_path, caplog):
    with caplog.at_level(logging.INFO, "streamrec"):
        train_words(rows, tmp_path, WordOptions(cross_validate=True, augment=False, mixtures=1))
    assert "16 of 16 held-out takes right" in caplog.text
    assert heard(tmp_path, each_word()) == WORDS


@pytest.mark.slow
def test_a_model_of_telephone_sound_hears_a_wide_band_microphone(tmp_path):
    def narrow(sound):
        return soxr.resample(soxr.resample(sound, 2, 1), 1, 2)

    takes = [(word, take) for word in WORDS for take in range(3)]
    rows = [Row(saved(tmp_path / f"{w}{n}.wav", narrow(said(w, n))), w) for w, n in takes]
    assert train_words(rows, tmp_path).features.highest_hz < 4000
    assert heard(tmp_path, each_word()) == WORDS


@pytest.mark.slow
def test_a_very_short_word_is_learnt_even_with_many_states_asked_for(rows, tmp_path):
    def blip(take):
        return in_a_room(said("ah", take)[800:2000] * np.hanning(1200) ** 0.3, pause=0.4)

    short = [Row(saved(tmp_path / f"{n}.wav", blip(n)), "ah") for n in range(4)]
    trained = train_words(rows[:8] + short, tmp_path, WordOptions(states=20, topology="left-right"))
    assert trained.counts["ah"] == 4
    assert heard(tmp_path, blip(UNHEARD_TAKE)) == ["ah"]


@pytest.mark.slow
def test_the_command_reports_each_bad_row_and_trains_on_the_rest(rows, tmp_path):
    saved(tmp_path / "silent.wav", in_a_room())
    saved(tmp_path / "short.wav", said("stop")[2000:2300])
    (tmp_path / "text.wav").write_text("not sound")
    bad = [f"{name}.wav;stop" for name in ("missing", "silent", "short", "text")]
    lines = ["Path;Text", *bad, *(f"{row.path};{row.text}" for row in rows)]
    (table := tmp_path / "table.csv").write_text("\r\n".join(lines), "utf-16")
    done = streamrec("train", "words", table, "--out", tmp_path / "model")
    assert done.returncode == 0 and "log-likelihood" in done.stderr
    warnings = [line for line in done.stderr.splitlines() if line.endswith("skipped")]
    reasons = ["No such file", "silent,", "too short", "text.wav"]
    for line, (warning, reason) in enumerate(zip(warnings, reasons, strict=True), 2):
        assert f"{table}:{line}: " in warning and reason in warning
    assert heard(tmp_path / "model", each_word()) == WORDS


@pytest.mark.slow
def test_a_failed_run_leaves_the_model_as_it_was(rows, tmp_path, monkeypatch):
    train_words(rows, tmp_path)
    with pytest.raises(ModelError, match="no row has a usable recording"):
        train_words([Row(tmp_path / "missing.wav", "stop")], tmp_path)

    def disk_fills_up(draft, path, replace=Path.replace):
        if path.name == "model.json":
            raise OSError(28, "No space left on device")
        return replace(draft, path)

    monkeypatch.setattr(Path, "replace", disk_fills_up)
    with pytest.raises(OSError, match="No space"):
        train_words(rows[:8], tmp_path)
    assert heard(tmp_path, each_word()) == WORDS


def test_a_folder_with_another_kind_of_model_is_not_overwritten(rows, tmp_path):
    (tmp_path / "model.json").write_text("{}")
    with pytest.raises(ModelError, match="another kind"):
        train_words(rows, tmp_path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "newer streamrec"),
        ({"hmms": "../hmms-00000000.npz"}, "damaged"),
        ({"hmms": "hmms-00000000.npz"}, "No such file"),
        ({"features": {"cepstra": 5}}, "damaged"),
        ({"counts": {"untrained": 1}}, "damaged"),
        ({"kind": "phones"}, "damaged"),
        ({}, "damaged"),
    ],
)
def test_a_damaged_folder_is_refused_with_the_reason(model, tmp_path, change, message):
    description = json.loads((model / "model.json").read_text())
    parameters = (model / description["hmms"]).read_bytes()
    (tmp_path / description["hmms"]).write_bytes(parameters if change else parameters[:-99])
    (tmp_path / "model.json").write_text(json.dumps(description | change))
    with pytest.raises(ModelError, match=message):
        Recognizer(model=str(tmp_path))


def test_a_folder_of_format_1_still_works():
    sound = in_a_room(said("stop", UNHEARD_TAKE), said("garage", UNHEARD_TAKE))
    assert heard(Path(__file__).with_name("words-format-1"), sound) == ["stop", "garage"]
