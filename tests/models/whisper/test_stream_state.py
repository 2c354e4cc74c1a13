import numpy as np

from streamrec.models.whisper.language import LanguageTracker
from streamrec.models.whisper.window import SoundWindow

SECOND = 16000
ENGLISH, GERMAN = {"en": 0.97, "de": 0.03}, {"en": 0.02, "de": 0.98}


def test_one_short_utterance_never_changes_the_language_but_a_long_one_does():
    tracker = LanguageTracker("auto")
    tracker.observe(ENGLISH, 5 * SECOND)
    tracker.observe(GERMAN, 2 * SECOND)
    assert tracker.language == "en"
    assert tracker.is_in_doubt(GERMAN, 2 * SECOND)
    assert not tracker.is_in_doubt(ENGLISH, SECOND)
    tracker.observe({"en": 0.4, "de": 0.6}, 9 * SECOND)
    assert tracker.language == "en"
    tracker.observe(GERMAN, 4 * SECOND)
    assert tracker.language == "de"


def test_among_short_utterances_the_surest_holds():
    tracker = LanguageTracker("auto")
    for probabilities in ({"en": 0.4, "de": 0.6}, ENGLISH, {"en": 0.1, "de": 0.9}):
        tracker.observe(probabilities, SECOND)
    assert tracker.language == "en"


def test_the_window_knows_where_in_the_stream_each_sample_was():
    window, stream = SoundWindow(), np.arange(1000, dtype=np.float32)
    for start, end in ((100, 200), (200, 250), (600, 700), (900, 950)):
        window.add(stream[start:end], start)
    window.drop_before(120)
    times = range(window.start, window.end)
    assert [window.position_of(time) for time in times] == window.samples().tolist()
    assert window.span_of(125, 155) == (225, 250)
    assert window.span_of(145, 180) == (600, 630)
