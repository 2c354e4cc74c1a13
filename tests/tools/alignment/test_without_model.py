import numpy as np
import pytest

from streamrec.audio.arrays import SAMPLE_RATE
from streamrec.config import Config
from streamrec.models.sphinx import model as sphinx
from streamrec.recognizer import Recognizer
from streamrec.tools.alignment.bootstrap import Bootstrap
from streamrec.tools.alignment.pauses import align_by_pauses
from streamrec.tools.alignment.recording import Recording
from streamrec.tools.alignment.script import Mismatch, parse_script
from streamrec.tools.alignment.units import Units
from streamrec.training.progress import quietly

pytestmark = pytest.mark.slow


def by_pauses(path, sentences):
    script = parse_script(" ".join(sentences))
    with Recording(path) as recording:
        chunks = align_by_pauses(recording, script, quietly)
    return {script.text(c.first, c.end): (c.speech[0, 0], c.speech[-1, 1]) for c in chunks}


def share_right(found, sentences, spans):
    times = [found.get(sentence, (np.inf, np.inf)) for sentence in sentences]
    return (abs(np.array(times) - spans).max(axis=1) < 0.1).mean()


def test_pauses_and_lengths_find_the_sentences(finnish_book, save):
    sentences, samples, spans = finnish_book
    assert share_right(by_pauses(save([samples]), sentences), sentences, spans) == 1


def test_pauses_and_lengths_get_past_a_preface_and_an_unread_end(finnish_book, save):
    sentences, samples, spans = finnish_book
    found = by_pauses(save([samples[: int(spans[30, 0] * SAMPLE_RATE)]]), sentences[5:])
    assert share_right(found, sentences[5:30], spans[5:30]) >= 0.9
    assert not found.keys() & sentences[31:]


def test_a_text_of_the_wrong_length_or_a_silent_recording_is_refused(finnish_book, save):
    sentences, samples, _ = finnish_book
    with pytest.raises(Mismatch, match="words do not fit"):
        by_pauses(save([samples]), sentences[:4])
    with pytest.raises(Mismatch, match="no speech"):
        by_pauses(save([0 * samples]), sentences)


def test_a_book_in_a_language_without_rules_gives_times_and_a_recognizer(
    finnish_book, espeak, save, tmp_path, monkeypatch
):
    monkeypatch.setattr(sphinx, "load_packed", lambda _: pytest.fail("a stock model was loaded"))
    sentences, samples, spans = finnish_book
    script = parse_script(" ".join(sentences))
    with Recording(save([samples])) as recording:
        trained = Bootstrap(recording, script, Units(Config(language="fi")), quietly)
        found = {
            e.text: (e.start, e.end) for e in trained.align().events() if e.type == "utterance"
        }
    assert share_right(found, sentences, spans) >= 0.9

    trained.save(tmp_path / "finnish")
    recognizer, new = Recognizer(model=str(tmp_path / "finnish")), "pieni kissa nukkuu aina"
    said = np.pad(espeak(new, "fi"), SAMPLE_RATE)
    events = recognizer.feed(said + np.random.default_rng(0).normal(0, 0.001, len(said)))
    assert [e.text for e in events + recognizer.finish() if e.type == "word"] == new.split()


def test_a_bootstrap_refuses_the_wrong_text_of_the_right_length(finnish_book, save):
    sentences, samples, _ = finnish_book
    script = parse_script(" ".join(sentence[-2::-1] + "." for sentence in sentences).title())
    with Recording(save([samples])) as recording, pytest.raises(Mismatch, match="not the text"):
        Bootstrap(recording, script, Units(Config(language="fi")), quietly).align()


def test_a_bootstrap_refuses_a_recording_too_short_to_learn_from(austen, save):
    texts, pieces = zip(*austen, strict=True)
    with Recording(save(pieces)) as recording, pytest.raises(Mismatch, match="too little"):
        Bootstrap(recording, parse_script(" ".join(texts)), Units(Config()), quietly)
