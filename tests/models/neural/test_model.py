"""`en-us-neural` on real speech. The first run downloads Whisper's weights."""

from difflib import SequenceMatcher

import jiwer
import numpy as np
import pytest
from live import streamrec
from recordings import command, hear, hiss, novel, only, text
from sayings import in_a_room
from scenes import clatter

from streamrec import Recognizer

pytestmark = pytest.mark.slow

MODEL = "en-us-neural"


@pytest.fixture(scope="module")
def neural():
    return Recognizer(model=MODEL)


def test_it_reads_a_novel_with_far_fewer_errors_than_the_built_in_model(neural):
    texts = [said for _, said in novel()]
    ours = [text(hear(samples, neural.fork())) for samples, _ in novel()]
    gaussian = [text(hear(samples)) for samples, _ in novel()]
    assert jiwer.wer(texts, ours) < 0.7 * jiwer.wer(texts, gaussian)


def test_its_words_lie_where_the_built_in_model_finds_them(neural):
    ours, gaussian = (only("word", hear(novel()[0][0], each)) for each in (neural.fork(), None))
    matcher = SequenceMatcher(None, *([word.text for word in each] for each in (ours, gaussian)))
    pairs = [
        (ours[a + n], gaussian[b + n])
        for a, b, size in matcher.get_matching_blocks()
        for n in range(size)
    ]
    offsets = np.array([(word.start - other.start, word.end - other.end) for word, other in pairs])
    assert len(pairs) >= 10
    assert np.abs(np.median(offsets, axis=0)).max() < 0.04
    assert np.abs(offsets).max() < 0.2


def test_how_the_sound_is_cut_changes_no_event(neural):
    samples, stream = novel()[0][0], neural.fork()
    cuts = np.sort(np.random.default_rng(0).integers(len(samples), size=40))
    events = [event for piece in np.split(samples, cuts) for event in stream.feed(piece)]
    assert events + stream.finish() == hear(samples, neural.fork())


def test_noise_gives_no_words(neural):
    assert text(hear(in_a_room(hiss(2, 0.2), *clatter()), neural.fork())) == ""


def test_a_grammar_takes_its_command_and_refuses_other_talk(tmp_path):
    grammar = tmp_path / "sentences.ini"
    grammar.write_text("[Go]\ngo (forward | backward){way} (1..20){far} meters\n[Stop]\nstop")
    recognizer = Recognizer(model=MODEL, grammar=grammar)
    (intent,) = only("intent", hear(command(), recognizer.fork()))
    assert intent.slots == {"way": "forward", "far": 10}
    assert only("intent", hear(novel()[1][0], recognizer)) == []


def test_a_wake_phrase_opens_dictation_and_other_talk_does_not():
    recognizer = Recognizer(model=MODEL, wake=["go forward"], dictate=True)
    events = hear(command(), recognizer.fork())
    assert [wake.text for wake in only("wake", events)] == ["go forward"]
    assert text(events) == "ten meters"
    assert only("wake", hear(novel()[1][0], recognizer)) == []


def test_the_user_s_own_n_grams_and_words_decide_the_spelling(tmp_path):
    unigrams = "\n".join(f"-0.8 {word}" for word in ("<s>", "</s>", "go", "forward", "ten"))
    (tmp_path / "own.arpa").write_text(
        f"\\data\\\nngram 1=5\n\n\\1-grams:\n{unigrams}\n\n\\end\\\n"
    )
    (tmp_path / "own.txt").write_text("metres")
    recognizer = Recognizer(model=MODEL, lm=tmp_path / "own.arpa", vocabulary=tmp_path / "own.txt")
    assert text(hear(command(), recognizer)) == "go forward ten metres"


def test_what_pronounce_prints_can_be_given_back_as_a_dictionary(tmp_path):
    printed = streamrec("pronounce", "--model", MODEL, "forward").stdout
    assert printed == "forward F AO R W ER D\n"
    (tmp_path / "own.dic").write_text(printed.replace("forward", "xyzzy"))
    given_back = streamrec(
        "pronounce", "--model", MODEL, "--dictionary", tmp_path / "own.dic", "xyzzy"
    )
    assert given_back.stdout == "xyzzy F AO R W ER D\n"
