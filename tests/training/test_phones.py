import logging
from dataclasses import replace
from itertools import pairwise, product
from pathlib import Path

import chords
import numpy as np
import pytest
from live import streamrec
from praatio import textgrid
from sayings import in_a_room, saved

from streamrec.errors import TextError
from streamrec.events import Word
from streamrec.features.front_end import FrontEnd
from streamrec.features.settings import FeatureSettings
from streamrec.files.formats.labels import Label
from streamrec.hmm.graph import HmmGraph
from streamrec.manifest import Row, write_manifest
from streamrec.recognizer import Recognizer
from streamrec.search.hmms import FIRST, INSIDE, LAST, ONLY
from streamrec.training import triphones
from streamrec.training.embedded import Example
from streamrec.training.labels import read_labels
from streamrec.training.options import PhoneOptions
from streamrec.training.phone_passes import fit_phones, in_memory
from streamrec.training.phones import save_phones, train_phones
from streamrec.training.sentences import Sentence, SentenceGraph

pytestmark = pytest.mark.slow

QUICK = PhoneOptions(mixtures=2, iterations=3)
MONOPHONES = PhoneOptions(mixtures=1, iterations=3, triphones=False)
SENTENCE = ["ura", "sir", "sa", "is"]


@pytest.fixture(scope="module")
def corpus(tmp_path_factory):
    return chords.corpus(tmp_path_factory.mktemp("chords"), 60)


@pytest.fixture(scope="module")
def trained(corpus, tmp_path_factory):
    rows, _, dictionary = corpus
    folder, reports = tmp_path_factory.mktemp("model"), []
    return folder, train_phones(rows, dictionary, folder, QUICK, reports.append), reports


def heard(model, words, **settings):
    recognizer = Recognizer(model=str(model), **settings)
    sound = in_a_room(chords.spoken(words, np.random.default_rng(9))[0], noise=0.001)
    return [e.text for e in recognizer.feed(sound) + recognizer.finish() if isinstance(e, Word)]


def test_phones_from_texts_alone_hear_a_new_sentence(trained):
    assert heard(trained[0], SENTENCE) == SENTENCE


def test_a_word_with_unheard_contexts_is_recognised_through_the_back_off(trained, tmp_path):
    (extra := tmp_path / "extra.dic").write_text("uisu u i s u\n")
    unigrams = "".join(f"-0.7 {word}\n" for word in ["<s>", "</s>", "uisu", "sir", "rasu"])
    (lm := tmp_path / "lm").write_text(f"\\data\\\nngram 1=5\n\\1-grams:\n{unigrams}\\end\\\n")
    assert heard(trained[0], ["sir", "uisu"], lm=str(lm), dictionary=str(extra)) == ["sir", "uisu"]


def test_the_reported_likelihood_rises_within_each_stage_and_over_all(trained):
    passes = [report for report in trained[2] if report.log_likelihood is not None]
    for before, after in pairwise(passes):
        assert before.stage != after.stage or after.log_likelihood > before.log_likelihood - 0.01
    assert passes[-1].log_likelihood > passes[0].log_likelihood + 10
    assert passes[-1].done == passes[-1].total


def test_rare_triphones_back_off_to_biphones_and_then_to_monophones():
    example = Example(np.random.default_rng(0).normal(size=(60, 2)), Sentence(((("AA", "B"),),)))
    mono = fit_phones(in_memory([example]), ["AA", "B", "P", "M", "S"], MONOPHONES)
    hmms = (mono := triphones.with_classes(mono)).hmms
    b, p, m, s = (hmms.context_class[hmms.symbol_ids[name]] for name in "BPMS")
    vowel, sayings = hmms.symbol_ids["AA"], np.zeros(hmms.hmm_of.shape)
    sayings[INSIDE, vowel, [b, b, m], [m, s, s]] = 100, 5, 5
    tied = triphones.tie(mono, sayings)

    def depth(unit):
        return 0 if tied.parents[unit] < 0 else 1 + depth(tied.parents[unit])

    def depths(left, right):
        return list(map(depth, tied.hmms.units[tied.hmms.hmm_of[INSIDE, vowel, left, right]]))

    assert b == p and len({b, m, s}) == 3
    assert depths(b, m)[0] == 2
    assert depths(b, s) == depths(s, m) == [1, 1, 1]
    assert depths(m, s) == [0, 0, 0]


def test_a_sentence_network_sums_over_every_pronunciation_and_pause(trained):
    hmms = trained[1].acoustics.hmms
    scores = np.random.default_rng(1).normal(size=(24, hmms.units.max() + 1))
    words = (("s", "a"), ("a",)), (("u", "r", "a"),)
    places = {1: [ONLY], 2: [FIRST, LAST], 3: [FIRST, INSIDE, LAST]}
    pause, totals = [(), ("<sil>",)], []
    for reading in product(pause, words[0], pause, words[1], pause):
        symbols = [hmms.symbol_ids[symbol] for word in reading for symbol in word]
        place = [each for word in reading if word for each in places[len(word)]]
        classes = hmms.context_class[[hmms.silence, *symbols, hmms.silence]]
        chain = hmms.hmm_of[place, symbols, classes[:-2], classes[2:]]
        arcs = [(3 * len(chain), 0, 0.0)]
        for n, matrix in enumerate(hmms.transitions[hmms.topology[chain]]):
            arcs += [(3 * n + i, 3 * n + j, matrix[i, j]) for i in range(3) for j in range(4)]
        totals.append(
            HmmGraph(hmms.units[chain].ravel(), *zip(*arcs, strict=True)).forward(scores)[0]
        )
    whole = SentenceGraph(hmms, Sentence(words))
    total, _ = whole.network.forward(scores[:, whole.units])
    assert total == pytest.approx(np.logaddexp.reduce(totals))


def test_letters_trained_in_memory_pronounce_any_word(tmp_path):
    random, features = np.random.default_rng(2), FeatureSettings()
    texts = [random.permutation(chords.WORDS)[:4].tolist() for _ in range(30)]
    shards = in_memory(
        Example(
            FrontEnd(features).whole(chords.spoken(text, random)[0]),
            Sentence(tuple((tuple(word),) for word in text)),
        )
        for text in texts
    )
    acoustics = fit_phones(
        shards, chords.HZ, QUICK, start=fit_phones(shards, chords.HZ, MONOPHONES)
    )
    counts = {"sir": 1, "ura": 1, "risa": 1}
    save_phones(acoustics, features, {"sir": [tuple("sir")]}, counts, tmp_path, spelt=True)
    assert heard(tmp_path, ["risa", "sir"]) == ["risa", "sir"]


def write_textgrid(path, labels, form="long_textgrid"):
    grid = textgrid.Textgrid()
    grid.addTier(textgrid.PointTier("marks", [(0.1, 'say "1"')], 0, labels[-1][1]))
    grid.addTier(
        textgrid.IntervalTier("Phones", [each for each in labels if each[2]], 0, labels[-1][1])
    )
    grid.save(str(path), form, includeBlankSpaces=True)


def write_htk(path, labels):
    path.write_text("".join(f"{a * 1e7:.0f} {b * 1e7:.0f} {p or 'sil'}\n" for a, b, p in labels))


@pytest.mark.parametrize("form", ["long_textgrid", "short_textgrid"])
def test_a_textgrid_gives_its_phone_tier(tmp_path, form):
    labels = [(0, 0.25, ""), (0.25, 0.5, 'å "2"'), (0.5, 1, "")]
    write_textgrid(path := tmp_path / "a.TextGrid", labels, form)
    path.write_text(path.read_text(), "utf-16")
    assert read_labels(path) == [Label(*each) for each in labels]
    path.write_text(path.read_text("utf-16")[:-40])
    with pytest.raises(TextError, match="not a whole TextGrid"):
        read_labels(path)


@pytest.mark.parametrize(("write", "suffix"), [(write_textgrid, ".TextGrid"), (write_htk, ".lab")])
def test_time_labels_train_phones_from_a_few_recordings(corpus, tmp_path, caplog, write, suffix):
    rows, labels, dictionary = corpus
    timed, reports = [], []
    for number, (row, times) in enumerate(zip(rows[:8], labels, strict=False)):
        write(path := tmp_path / f"{number}{suffix}", times if number else [(0, 1, "zz")])
        timed.append(replace(row, extra={"labels": str(path)}))
    with caplog.at_level(logging.INFO, "streamrec"):
        train_phones(timed, dictionary, tmp_path, MONOPHONES, reports.append)
    assert '"zz" is no phone or word' in caplog.text and "7 of 8 recordings" in caplog.text
    first = next(report for report in reports if report.log_likelihood)
    assert first.stage == "time labels"
    assert heard(tmp_path, SENTENCE) == SENTENCE


def test_the_command_skips_unknown_words_and_short_recordings_by_row(corpus, tmp_path):
    rows, _, dictionary = corpus
    brief = saved(tmp_path / "brief.wav", chords.spoken(["a"], np.random.default_rng(0))[0])
    bad = [Row(rows[0].path, "sa zebra"), Row(brief, "rasu " * 20)]
    dressed = [replace(row, text=f"“{row.text.title()}!”") for row in rows[:30]]
    write_manifest(table := tmp_path / "table.tsv", bad + dressed)
    flags = ["--dictionary", dictionary, "--out", tmp_path / "m", "--mixtures", 1, "--monophones"]
    done = streamrec("train", "phones", table, *flags, "--covariance", "full")
    assert f'{table}:2: the dictionary has no pronunciation of "zebra"; skipped' in done.stderr
    assert f"{table}:3: {brief}: too short for its text; skipped" in done.stderr
    assert done.returncode == 0 and "from 30 of 32 rows" in done.stderr
    assert heard(tmp_path / "m", SENTENCE) == SENTENCE


def test_a_folder_of_format_1_still_works():
    assert heard(Path(__file__).with_name("phones-format-1"), SENTENCE) == SENTENCE
