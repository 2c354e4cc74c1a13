import pytest

from streamrec.models.whisper.decoding import PassResult
from streamrec.models.whisper.transcript import RunningTranscript
from streamrec.models.whisper.words import WhisperWord


@pytest.mark.parametrize(
    ("confidence", "sure_speech", "is_kept"),
    [(0.1, {}, False), (0.1, {0: 4000}, False), (0.1, {7000: 12000}, True), (0.6, {}, True)],
)
def test_a_lone_word_is_dropped_only_if_whisper_and_the_detector_both_doubt_it(
    confidence, sure_speech, is_kept
):
    transcript, word = (
        RunningTranscript("en", []),
        WhisperWord((1,), " No.", 8000, 12000, confidence),
    )
    transcript.window.sure_speech = sure_speech
    transcript.take(PassResult(0, 16000, "en", {}, (), [word], None))
    assert transcript.tentative == [word] * is_kept
