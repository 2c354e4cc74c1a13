import pytest
from hypothesis import given
from hypothesis import strategies as st
from live import prose, word
from num2words import num2words

from streamrec import load_config
from streamrec.config.desktop import TypingSettings
from streamrec.desktop.composer import Composer
from streamrec.errors import ConfigError
from streamrec.events import Utterance


def events_of(speech):
    """A bar ends an utterance."""
    return [event for part in speech.split("|") for event in prose(part, part.strip())]


def edits_of(events, language="en", **settings):
    composer = Composer(TypingSettings(**settings), language)
    for event in events:
        composer.accept_event(event)
        yield composer.edit()
    composer.finish()
    yield composer.edit()


def applied(edits):
    text = ""
    for edit in edits:
        assert edit.erase <= len(text)
        text = text[: len(text) - edit.erase] + edit.text
    return text


def typed(speech, **settings):
    return applied(edits_of(events_of(speech), **settings)).removesuffix(" ")


@pytest.mark.parametrize(
    ("speech", "text"),
    [
        ("hello comma world full stop how are you question mark", "Hello, world. How are you?"),
        ("yes | comma | i'm here on monday period | good", "Yes, I'm here on Monday. Good"),
        ("he said colon open quote go close quote semi-colon fine", 'He said: "go"; fine'),
        ("open quote stop exclamation mark close quote he left", '"Stop!" He left'),
        ("a well hyphen known open paren old close paren trick", "A well-known (old) trick"),
        ("ann at sign home dash you ampersand me", "Ann@home – you & me"),
        (
            "a comma in a new line for one period of time",
            "A comma in a new line for one period of time",
        ),
        (
            "trial literal period literal question mark literal",
            "Trial period question mark literal",
        ),
        ("one new line two", "One Two"),
        ("my new | car is full", "My new car is full"),
        # as Whisper writes them
        ("Hello, comma, world. Full stop. Ready? Question mark.", "Hello, world. Ready?"),
        ("Hello. | Comma. | How are you, Ann?", "Hello, how are you, Ann?"),
        ("Dear, comma. Ann is here.", "Dear, Ann is here."),
        ("It's $5.50 at 3 p.m. today, e.g. on eBay.", "It's $5.50 at 3 p.m. today, e.g. on eBay."),
        ("Twenty-five dollars, twenty, five.", "$25, 20, five."),
        ("iPhones sell.", "iPhones sell."),
        ("今天 天气 很 好， 我们 去。", "今天天气很好，我们去。"),
        # scratching
        ("keep this | drop this | scratch that | and this", "Keep this and this"),
        ("One. | Two. | Three. | Scratch that. | Scratch that. | Four.", "One. Four."),
        ("keep full stop | drop this scratch that take this", "Keep. Take this"),
        ("scratch that | drop | scratch that | scratch that | new", "New"),
    ],
)
def test_speech_is_typed_as_people_write_it(speech, text):
    assert typed(speech) == text


@pytest.mark.parametrize(
    ("speech", "text"),
    [
        ("one of the two", "one of the two"),
        ("ten meters", "10 meters"),
        ("a hundred and five", "105"),
        ("between one hundred and two hundred", "between 100 and 200"),
        ("twenty and five", "20 and five"),
        ("hundreds of millions", "hundreds of millions"),
        ("forty thousand", "40,000"),
        ("two million", "2 million"),
        ("one point five million dollars", "$1.5 million"),
        ("three point one four", "3.14"),
        ("the one point is", "the one point is"),
        ("five percent or six per cent", "5% or 6%"),
        ("twenty five dollars and fifty cents", "$25.50"),
        ("one euro and five cents", "€1.05"),
        ("five dollars and ten apples", "$5 and 10 apples"),
        ("ten pounds or two pounds fifty pence", "10 pounds or £2.50"),
        ("five cents", "5 cents"),
        ("three thirty p.m. sharp", "3:30 PM sharp"),
        ("nine a. m. sharp", "9 AM sharp"),
        ("seven pm", "7 PM"),
        ("at ten oh five", "at 10:05"),
        ("six o'clock", "6 o'clock"),
        ("which one am i", "which one am I"),
        ("nineteen eighty four", "1984"),
        ("since twenty twenty four", "since 2024"),
        ("twenty oh one", "2001"),
        ("five five five oh one two three", "5550123"),
        ("oh oh oh no", "oh oh oh no"),
        ("the twenty first and the twelfth", "the 21st and the 12th"),
        ("wait a second first", "wait a second first"),
    ],
)
def test_numbers_times_and_money_are_in_digits(speech, text):
    assert typed(f"so {speech}") == f"So {text}"


@given(st.integers(10, 999_999))
def test_a_number_that_another_library_spells_comes_back(number):
    assert typed(num2words(number).replace(",", "")).replace(",", "") == str(number)


_WORDS = (
    "a and at the one two five oh ten twenty thirty nineteen hundred thousand million point first "
    "p m am i dollars pounds cents per cent comma full stop new line period of literal open quote"
)


@given(st.lists(st.lists(st.sampled_from(_WORDS.split()), min_size=1, max_size=40), min_size=1))
def test_bare_words_are_never_taken_back_and_waiting_changes_nothing(utterances):
    events = events_of("|".join(map(" ".join, utterances)))
    edits, held = list(edits_of(events, enter=True)), Composer(TypingSettings(enter=True))
    for event in events:
        held.accept_event(event)
    held.finish()
    assert not any(edit.erase for edit in edits)
    assert applied(edits) == held.edit().text


def test_a_word_waits_only_if_the_next_could_change_it():
    edits = edits_of(map(word, ["go", "twenty", "five", "miles", "full", "speed"]))
    assert [edit.text for edit in edits] == ["Go", "", "", " 25 miles", "", " full speed", " "]


def test_a_late_mark_is_typed_with_its_utterance_but_enter_is_never_pressed_twice():
    late = prose("Well Ann how are you", "Well, Ann, how are you?")
    assert applied(edits_of(late)) == "Well, Ann, how are you? "
    edits = list(edits_of(prose("Hi Ann new line Bye", "Hi, Ann new line Bye."), enter=True))
    assert "".join(edit.text for edit in edits) == "Hi Ann\nBye. "


def test_enter_is_pressed_only_if_it_is_turned_on():
    speech = "dear ann comma new paragraph thanks newline"
    assert typed(speech, enter=True) == "Dear ann,\n\nThanks\n"
    assert typed(speech) == "Dear ann, Thanks"
    assert applied(edits_of([word("a\nb\x1b[2J\t")], enter=True)) == "ab[2J "


def test_each_part_can_be_turned_off():
    speech = "i say ten comma"
    assert typed(speech, commands=False) == "I say 10 comma"
    assert typed(speech, numbers=False, capitals=False) == "i say ten,"


def test_replacements_win_and_serve_other_languages():
    own = {"Stream rec": "streamrec", "period": "period", "um": "", "Komma": ",", "ten": "X"}
    speech = "Stream-rec, um, one period ten."
    assert typed(speech, replacements=own) == "streamrec, one period X."
    assert typed("ja komma twenty comma", language="de", replacements=own) == "Ja, twenty comma"
    polish = Utterance(text="ten dom", language="pl", start=0, end=1, confidence=1)
    assert applied(edits_of([word("ten"), word("dom"), polish], "auto")) == "Ten dom "


def test_a_long_dictation_can_still_be_scratched():
    speech = " | ".join(f"line{n}" for n in range(60)) + " | scratch that" * 19
    assert typed(speech, capitals=False) == " ".join(f"line{n}" for n in range(41))


@pytest.mark.parametrize(
    ("line", "complaint"),
    [('sign = "Ann\\n"', "'sign' holds a line break"), ('"?" = "x"', "must be for 1 to 12 words")],
)
def test_a_replacement_that_is_not_text_is_refused(tmp_path, line, complaint):
    (path := tmp_path / "config.toml").write_text(f"[typing.replacements]\n{line}")
    with pytest.raises(ConfigError, match=complaint):
        load_config(path)
