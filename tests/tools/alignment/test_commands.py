"""`align` and `speak`, as a user runs them."""

import json

import numpy as np
import pytest
import soundfile
from live import SPEECH_FILE, at_a_terminal, streamrec
from praatio import textgrid

from streamrec.audio import read_audio
from streamrec.audio.arrays import SAMPLE_RATE
from streamrec.config import Config
from streamrec.errors import AudioError, ModelError, TextError
from streamrec.language.automaton import AutomatonBuilder
from streamrec.search.beam import BeamSearch
from streamrec.tools.alignment.aligner import align_with
from streamrec.tools.alignment.lexicon import ScriptLexicon
from streamrec.tools.alignment.recording import Recording
from streamrec.tools.alignment.script import parse_script
from streamrec.tools.synthesis.concatenation import synthesise
from streamrec.tools.synthesis.inventory import read_inventory
from streamrec.training.progress import quietly

pytestmark = pytest.mark.slow


@pytest.fixture
def script(tmp_path):
    (path := tmp_path / "script.txt").write_text('"Go forward, 10 meters!"\r\n', "utf-16")
    return path


@pytest.fixture(scope="module")
def book(austen, tmp_path_factory):
    """A folder with a recording and its alignment."""
    folder, (texts, pieces) = tmp_path_factory.mktemp("book"), zip(*austen, strict=True)
    soundfile.write(folder / "book.flac", np.concatenate(pieces), SAMPLE_RATE)
    (folder / "book.txt").write_text(" ".join(texts))
    streamrec("align", "book.flac", "book.txt", "--out", "book.jsonl", cwd=folder, check=True)
    return folder


@pytest.fixture
def say(book, model):
    def run(text, join, audio=book / "book.flac"):
        with Recording(audio) as recording:
            lexicon = ScriptLexicon(parse_script(text), model.pronounce)
            return synthesise(read_inventory(book / "book.jsonl"), recording, lexicon, join)

    return run


def test_praatio_opens_the_textgrid_and_finds_the_users_spelling(script, tmp_path):
    streamrec("align", SPEECH_FILE, script, "--out", tmp_path / "a.TextGrid", check=True)
    grid = textgrid.openTextgrid(str(tmp_path / "a.TextGrid"), includeEmptyIntervals=False)
    labels = {tier.name: [entry.label for entry in tier.entries] for tier in grid.tiers}
    assert labels["sentences"] == ['"Go forward, 10 meters!"']
    assert labels["words"] == ['"Go', "forward,", "10", 'meters!"']
    assert labels["phones"][:3] == ["G", "OW", "F"]


def test_subtitles_come_from_a_pipe(script):
    sound = SPEECH_FILE.read_bytes()
    done = streamrec("align", "-", script, "--format", "srt", input=sound, text=False)
    number, times, text = done.stdout.decode().strip().split("\n")
    assert (number, times[:10], text) == ("1", "00:00:00,4", '"Go forward, 10 meters!"')


def test_pauses_alone_time_phrases_and_no_words(script):
    events = map(
        json.loads, streamrec("align", SPEECH_FILE, script, "--pauses").stdout.splitlines()
    )
    assert [(e["type"], e["text"]) for e in events] == [("utterance", '"Go forward, 10 meters!"')]


def test_a_truncated_recording_gives_the_times_that_it_has(book, tmp_path):
    whole = (book / "book.flac").read_bytes()
    (tmp_path / "cut.flac").write_bytes(whole[: len(whole) // 2])
    done = streamrec("align", tmp_path / "cut.flac", book / "book.txt", "--format", "text")
    assert (done.returncode, done.stdout[:21]) == (1, "And Mr. John Dashwood")
    assert "truncated" in done.stderr


@pytest.mark.parametrize(
    ("text", "flags", "status", "complaint"),
    [
        ("", [], 1, "holds no words"),
        ("The harbour lay grey under the morning.", [], 1, "is not the text of"),
        ("Go", ["--save", "model"], 2, "--bootstrap"),
        ("Go", ["--dictionary", "script.txt"], 1, "script.txt:1:"),
        ("Go", ["--out", "script.txt"], 2, "is an input"),
    ],
)
def test_bad_input_is_one_message_and_no_output(script, text, flags, status, complaint):
    script.write_text(text)
    done = streamrec("align", SPEECH_FILE, script, *flags, cwd=script.parent)
    assert (done.returncode, done.stdout, script.read_text()) == (status, "", text)
    assert complaint in done.stderr.splitlines()[-1]


def test_a_terminal_shows_a_progress_bar(script):
    _, shown = at_a_terminal("align", SPEECH_FILE, script)
    assert "aligning" in shown


def test_a_foreign_text_is_aligned_by_its_spelling_rules(espeak, save):
    words = ["Dzień dobry,", "szukam małego czarnego kota.", "Może pani go widziała?"]
    pieces = [np.pad(espeak(part, "pl"), SAMPLE_RATE // 4) for part in words]
    noise = np.random.default_rng(0).normal(0, 0.002, sum(map(len, pieces)))
    with Recording(save([np.concatenate(pieces) + noise])) as recording:
        alignment = align_with(
            Config(language="pl"), recording, parse_script(" ".join(words)), 1, quietly
        )
    starts = {alignment.script.words[word.position]: word.start for word in alignment}
    wanted = np.cumsum([0, *map(len, pieces[:2])]) / SAMPLE_RATE + 0.25
    assert [starts[part.split()[0]] for part in words] == pytest.approx(wanted, abs=0.12)


@pytest.mark.parametrize("join", ["middle", "end"])
def test_a_recorded_phrase_is_said_in_one_piece(book, say, join):
    said = say("John Dashwood had then", join)
    recorded = soundfile.read(book / "book.flac", dtype="float32")[0]
    middle = said[len(said) // 4 : len(said) // 2]
    start = recorded.tobytes().find(middle[:8].tobytes()) // 4
    assert recorded[start : start + len(middle)] == pytest.approx(middle, abs=1e-6)


@pytest.mark.parametrize("join", ["middle", "end"])
def test_words_that_were_never_recorded_are_told_apart(book, model, join, tmp_path):
    out, loop = tmp_path / "said.wav", AutomatonBuilder()
    streamrec("speak", book / "book.jsonl", "Shower, summer.", "--join", join, "--out", out)
    for word in ("shower", "tower", "hour", "summer", "supper", "mother", "sir", "show"):
        loop.add_arc(0, word, 0)
    loop.set_final(0)
    search, scorer = BeamSearch(model.graph(loop.build()), model.search), model.new_scorer()
    search.step(scorer.push(read_audio(out)))
    search.step(scorer.flush())
    assert [search.graph.words[hit.word] for hit in search.finish()] == ["shower", "summer"]


def test_speak_names_what_it_lacks(book, say):
    with pytest.raises(ModelError, match='cannot say "toy": the recording has no OY'):
        say("toy", "middle")
    with pytest.raises(AudioError, match="ends before its alignment"):
        say("himself", "middle", SPEECH_FILE)
    with pytest.raises(TextError, match=r"book\.txt:1: not an event"):
        read_inventory(book / "book.txt")
