"""What a user stored with a release opens whole."""

import json
import shutil
import sqlite3
import time
from contextlib import closing
from urllib.parse import urlsplit

import msgspec
import numpy as np
import pytest
import scenes
import zmq
from live import PATIENCE_SECONDS, eventually, text_of
from recordings import RATE, hear, only, text
from released.outside import RELEASES, Home, get, pcm, spoken, trained, wyoming_answers
from released.promises import holds
from released.store import CARDS, DIARY, ITALIAN, SMALL_SPHINX, hum
from sayings import in_a_room
from stand_in_house import StandInHouse
from wyoming.event import Event

from streamrec import Config, Recognizer, events, load_config, read_audio, subscribe
from streamrec.errors import ModelError
from streamrec.manifest import read_manifest

pytestmark = pytest.mark.slow


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def stored(request, tmp_path):
    """A copy, since opening a file may change it."""
    return shutil.copytree(request.param, tmp_path / "stored")


def each_stored(name):
    """Runs a test on the file of this name from every release that has one, as `file`."""
    files = [release / name for release in RELEASES if (release / name).exists()]
    assert files
    return pytest.mark.parametrize("file", files, ids=lambda file: file.parent.name)


@pytest.fixture
def home():
    with Home() as home:
        yield home


def heard(sound, **settings):
    return text(hear(sound, Recognizer(**settings)))


def test_a_config_file_gives_every_setting_the_value_that_it_gave(stored):
    was = json.loads((stored / "config.json").read_text().replace("FOLDER", str(stored)))
    now = msgspec.to_builtins(load_config(stored / "config.toml"))
    assert [key for key in was if not holds(was[key], now.get(key))] == []


def test_the_stored_config_file_leaves_no_setting_at_its_default(stored):
    values = json.loads((stored / "config.json").read_text())
    untouched = []
    for name, facts in json.loads((stored / "surface.json").read_text())["settings"].items():
        value = values
        for key in name.split()[1:]:
            value = value[key]
        untouched += [name] * ("default" in facts and value == facts["default"])
    assert untouched == ["config version"]


def test_the_printed_defaults_are_still_the_defaults(stored):
    assert load_config(stored / "defaults.toml") == Config()


def test_an_event_of_each_type_decodes_and_encodes_with_every_field(stored):
    kinds = set()
    for line in (stored / "events.jsonl").read_bytes().splitlines():
        fields, event = json.loads(line), events.decode(line)
        assert holds(fields, msgspec.to_builtins({name: getattr(event, name) for name in fields}))
        assert holds(fields, json.loads(events.encode(event)))
        kinds.add(event.type)
    promised = json.loads((stored / "surface.json").read_text())["event_types"]
    assert kinds == {name for name in promised if " " not in name}


def test_a_history_is_replayed_whole_and_a_plugin_goes_on_from_its_place(stored, home):
    shutil.copytree(stored / "state", home.state)
    shutil.copy(stored / "diary.py", home.config)
    with closing(sqlite3.connect(stored / "state" / "history-default.sqlite3")) as database:
        rows = database.execute("SELECT body FROM events ORDER BY seq")
        past = [json.loads(body) for (body,) in rows]
    assert [each["text"] for each in past if each["type"] == "word"] == ["stop", "garage", "stop"]

    daemon = home.daemon(DIARY)
    kinds = {each["type"] for each in past}
    with subscribe(*kinds, endpoint=home.endpoint, since=past[0]["time"]) as subscription:
        replayed = [json.loads(events.encode(subscription.poll(PATIENCE_SECONDS))) for _ in past]
    assert holds(past, replayed)

    # The plugin was done with the first stored word, and had the second in hand.
    daemon.stdin.write(pcm(spoken("garage")))
    diary = home.config / "diary.txt"
    eventually(lambda: text_of(diary).endswith("kitchen stop\nkitchen garage\n"))
    assert diary.read_text() == "kitchen garage\nkitchen stop\nkitchen garage\n"


@each_stored("muted")
def test_a_daemon_that_was_muted_starts_muted_until_it_is_unmuted(file, home):
    shutil.copytree(file, home.state / "muted")
    home.daemon("", state="muted")
    home.run("unmute")
    assert not any((home.state / "muted").iterdir())


@each_stored("house.json")
def test_a_houses_kept_names_are_heard_while_home_assistant_is_away(file, home):
    with StandInHouse({}) as house:
        house.answers["get_config"] = {"state": "STARTING"}
        (kept := home.house_file(house.url)).parent.mkdir(parents=True)
        shutil.copy(file, kept)
        port = home.wyoming_for(house.url)
        for said in (
            "turn on the Reading Lamp",
            "turn off the lights in the Snug",
            "turn on the lights in the Attic",
            "good night house",
        ):
            sound = in_a_room(scenes.spoken(said, "slt"))
            *_, transcript, _ = wyoming_answers(port, Event("transcribe"), sound)
            assert transcript.data["text"] == said


def test_a_model_of_words_hears_them():
    assert heard(spoken("stop", "garage"), model=trained("words")) == "stop garage"


def test_a_model_of_words_with_a_codebook_hears_them(stored):
    assert heard(spoken("stop", "garage"), model=stored / "codebook-words") == "stop garage"


def test_a_model_of_phones_hears_the_words_of_its_dictionary():
    # Each phone of its language is a chord.
    hz = {"a": (700, 1200), "i": (280, 2300), "u": (300, 800), "s": (4500, 6000), "r": (450, 1600)}
    seconds = np.arange(1600) / RATE
    chord = {p: sum(0.1 * np.sin(2 * np.pi * f * seconds) for f in hz[p]) for p in hz}
    words = [np.concatenate([chord[phone] for phone in word]) for word in ("ura", "sir", "rasu")]
    sound = in_a_room(in_a_room(*words, pause=0.2, noise=0.002))
    assert heard(sound, model=trained("phones")) == "ura sir rasu"


def test_an_adapted_model_with_a_trained_lm_hears_a_voice_that_its_base_mishears(
    stored, monkeypatch
):
    monkeypatch.setenv("XDG_CACHE_HOME", str(stored / "cache"))
    language = {"dictionary": stored / "cards.dic", "lm": stored / "cards.arpa"}
    # This voice's "clubs" is so far from the base that `adapt` may skip those takes as misread.
    cards = [card for card in CARDS if "clubs" not in card]
    assert heard(spoken(*cards), model=stored / "adapted", **language) == " ".join(cards)
    assert heard(spoken(*cards), model=SMALL_SPHINX, **language) != " ".join(cards)


def test_an_adaptation_of_the_built_in_model_still_fits_its_base(stored, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(stored / "cache"))  # or it is checked only once
    settings = {"model": stored / "adapted-en-us", "lm": stored / "cards.arpa"}
    assert Recognizer(**settings).feed(np.zeros(RATE)) == []
    arrays = dict(np.load(file := stored / "adapted-en-us" / "adaptation.npz"))
    np.savez(file, **arrays | {"base_checksum": 0})
    with pytest.raises(ModelError):
        Recognizer(**settings)


def test_a_trained_detector_ignores_its_rooms_hum_and_finds_speech(stored):
    own = {"model": trained("words"), "detector": {"model": stored / "detector.json"}}
    assert only("speech.start", hear(hum(), Recognizer(model=trained("words"))))
    assert not only("speech.start", hear(hum(), Recognizer(**own)))
    assert heard(spoken("stop", "garage"), **own) == "stop garage"


def test_a_folder_of_takes_gives_its_text_its_speaker_and_its_sound(stored):
    [row] = read_manifest(stored / "takes")
    assert (row.text, row.speaker) == ("stop", "Åsa")
    assert heard(read_audio(row.path), model=trained("words")) == "stop"


def test_teach_offers_a_kept_recording_with_its_words_and_its_sound(stored, home):
    # A recording expires by the time in its name, so it is given today's.
    [note] = (stored / "heard").glob("*.json")
    name = f"{int(1000 * time.time())}{note.stem[13:]}"
    (folder := home.state / "heard").mkdir(parents=True)
    (folder / f"{name}.json").write_text(note.read_text().replace(note.stem, name))
    shutil.copy(note.with_suffix(".wav"), folder / f"{name}.wav")

    # Only the page shows them. Its routes are no promise: if they change, follow them here.
    link = urlsplit(home.start("teach", "--no-open").stdout.readline().decode().strip())
    key = {"Authorization": f"Bearer {link.fragment.removeprefix('token=')}"}
    [entry] = json.load(get(link.port, "/api/state", **key))["heard"]
    assert (entry["text"], entry["time"]) == ("stop", json.loads(note.read_text())["time"])
    (sound := stored / "sound.wav").write_bytes(
        get(link.port, f"/api/heard?id={name}", **key).read()
    )
    assert read_audio(sound) == pytest.approx(read_audio(note.with_suffix(".wav")), abs=1e-4)


def test_spelling_rules_give_the_pronunciations_that_they_gave(stored, home):
    def entries(dictionary):
        lines = (line.partition("#")[0].split() for line in dictionary.splitlines())
        return [line for line in lines if line]

    now = entries(home.run("pronounce", "--language", stored / "own.rules", ITALIAN))
    assert now == entries((stored / "own.dic").read_text())
    assert ["cecchi", "CH", "EH", "K", "IY"] in now


def test_a_secret_key_file_is_kept_and_gives_its_public_key(stored, home):
    public, secret = (key.decode() for key in zmq.curve_keypair())
    content = (stored / "key-file.txt").read_text().replace("<public>", public)
    (folder := home.config / "keys").mkdir()
    (folder / "kitchen.key_secret").write_text(content.replace("<secret>", secret))
    home.run("keys", "kitchen")
    assert public in (folder / "kitchen.key").read_text()
    assert secret in (folder / "kitchen.key_secret").read_text()
