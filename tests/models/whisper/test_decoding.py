"""One pass of the real `whisper-tiny`. The first run downloads it."""

from dataclasses import replace

import librosa
import numpy as np
import pytest
import scipy.signal
from recordings import RATE, command, novel

from streamrec.features.log_mel import log_mel
from streamrec.models.whisper import network as network_module
from streamrec.models.whisper.decoding import PassRequest, run_pass
from streamrec.models.whisper.search import _before_loop
from streamrec.models.whisper.store import open_whisper
from streamrec.models.whisper.words import bare, split_words, token_frames


@pytest.fixture(scope="module")
def network():
    return open_whisper("openai/whisper-tiny")


def texts(result):
    return [word.text for word in result.words]


@pytest.mark.slow
@pytest.mark.parametrize("bins", [80, 128])
def test_the_spectrogram_equals_scipys_through_librosas_filters(bins):
    padded = np.pad(command(), 200, "reflect")
    *_, spectra = scipy.signal.stft(padded, nperseg=400, noverlap=240, boundary=None, padded=False)
    mels = librosa.filters.mel(sr=RATE, n_fft=400, n_mels=bins) @ abs(200 * spectra[:, :-1]) ** 2
    expected = np.log10(mels.clip(mels.max() / 1e8)) / 4 + 1
    np.testing.assert_allclose(log_mel(command(), bins), expected, atol=1e-3)


@pytest.mark.slow
def test_a_few_weighted_rows_stand_for_all_the_padding(network, monkeypatch):
    tokens = network.tokens.opening("en") + network.tokens.encode(" Go forward 10 meters.")

    def probabilities(rows):
        monkeypatch.setattr(network_module, "PADDING_ROWS", rows)
        logits = network.decode(network.encode(command()), tokens, wanted=6).logits
        weights = np.exp(logits - logits.max(axis=1, keepdims=True))
        return weights / weights.sum(axis=1, keepdims=True)

    usual, whole, none = map(probabilities, (network_module.PADDING_ROWS, 1500, 0))
    is_sure = usual.max(axis=1) > 0.5  # rounding in the spectrogram can decide a near tie
    assert (usual.argmax(axis=1) == whole.argmax(axis=1))[is_sure].sum() == is_sure.sum() >= 5
    assert abs(usual - whole).max() < 0.25 < abs(none - whole).max()


def test_branches_that_share_a_cache_score_as_each_would_alone(network):
    sound, opening = network.encode(command()), network.tokens.opening("en")
    cache, branches = network.decode(sound, opening).cache, network.tokens.encode(" Go No")
    sees = np.c_[np.ones((2, len(opening))), np.eye(2)].astype(bool)
    together = network.decode(sound, branches, cache, 2, sees).logits
    alone = [network.decode(sound, [*opening, token]).logits[0] for token in branches]
    np.testing.assert_allclose(together, alone, atol=1)  # 8-bit inputs are scaled by the batch
    assert abs(alone[0] - alone[1]).max() > 5


def test_a_pass_goes_on_from_the_known_words_whatever_it_is_lent(network):
    samples = novel()[1][0]
    whole = run_pass(network, PassRequest(samples, language="en"))
    first = run_pass(network, PassRequest(samples[: 2 * RATE], language="en"))
    request = PassRequest(samples, language="en", known=whole.words[:3])
    right = [token for word in whole.words[3:] for token in word.tokens]
    assert texts(whole)[:3] == ["he", "was", "not"]
    for lent in ({}, {"guess": right}, {"guess": right[::-1]}, {"memory": first.memory}):
        assert texts(run_pass(network, replace(request, **lent)))[-2:] == ["young", "man"]


def test_a_mark_after_the_last_known_word_is_told_apart(network):
    request = PassRequest(novel()[1][0], language="en")
    *words, last = run_pass(network, request).words
    unmarked = replace(last, tokens=last.tokens[:-1])
    result = run_pass(network, replace(request, known=[*words, unmarked]))
    assert (network.tokens.text(result.late_marks), result.words) == (".", [])


def test_the_language_is_found(network):
    result = run_pass(network, PassRequest(novel()[0][0], detects_language=True))
    assert result.language == "en"
    assert result.languages["en"] > 0.9
    assert len(result.languages) == 99


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (" Well, it's $5.50.", ["Well,", "it's", "$5.50."]),
        (' He said "no" - twice.', ["He", "said", '"no" -', "twice."]),
        (" Pourquoi pas ? Voilà !", ["Pourquoi", "pas ?", "Voilà !"]),
        (" - Yes. ¿Qué?", ["- Yes.", "¿Qué?"]),
        ("龘，靐WiFi齉。", ["龘，", "靐", "WiFi", "齉。"]),
    ],
)
def test_tokens_are_grouped_into_words_with_their_marks(network, text, words):
    groups = split_words(network.tokens, network.tokens.encode(text))
    assert [network.tokens.text(group).strip() for group in groups] == words


def test_a_character_that_is_cut_short_is_left_out(network):
    tokens = network.tokens.encode("龘靐")
    assert len(tokens) > 2
    assert [*map(network.tokens.text, split_words(network.tokens, tokens[:-1]))] == ["龘"]


@pytest.mark.parametrize(
    ("written", "text"),
    [("“Don’t,", "don't"), ("50%.", "50%"), ("$5?", "$5"), ("U.S.", "u.s"), ("…", ""), ("ที่", "ที่")],
)
def test_bare_text_has_no_capital_or_mark(written, text):
    assert bare(written) == text


def test_words_lie_where_their_attention_does_and_not_in_a_pause():
    attention = np.full((1, 4, 60), 0.01, np.float32)
    for token, frames in enumerate([range(5, 15), range(15, 25), range(25, 50), range(50, 60)]):
        attention[0, token, frames] = 1
    is_silent = np.isin(range(60), [*range(5), *range(25, 40)])
    found = token_frames(attention, [0, 2], is_silent)
    np.testing.assert_allclose(found, [[5, 15], [15, 25], [40, 50]], atol=1)


@pytest.mark.parametrize(
    ("tokens", "kept"),
    [([9, 8, *[1, 2, 3, 4, 5, 6] * 3], 8), ([7] * 16, 1), ([1, 2] * 4, 8), ([*range(40)], 40)],
)
def test_a_loop_is_cut_to_one_round_but_a_short_repeat_stays(tokens, kept):
    assert _before_loop(tokens) == kept


def test_a_loop_that_began_within_the_guess_is_cut_too(network, monkeypatch):
    guess = [
        token
        for word in run_pass(network, PassRequest(command(), language="en")).words
        for token in word.tokens
    ]
    for kept in range(1, len(guess)):
        monkeypatch.setattr(
            "streamrec.models.whisper.search._before_loop", lambda t, n=kept: min(len(t), n)
        )
        assert (
            texts(run_pass(network, PassRequest(command(), language="en", guess=guess)))[0] == "go"
        )
