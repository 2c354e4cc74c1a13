import os
import signal

import pytest
from live import eventually, text_of, until

from streamrec.config import Config, with_settings
from streamrec.errors import ConfigError
from streamrec.service.plugins.loading import find_plugins

WRITER = """
import os, pathlib, time
TYPES = ["word"]
def run(events, file: pathlib.Path):
    for event in events:
        if event.text == "poison":
            os._exit(3)
        if event.text == "nap":
            time.sleep(99)
        with file.open("a") as out:
            out.write(event.text + " ")
"""


@pytest.fixture
def plugins(room):
    (room.folder / "writer.py").write_text(WRITER)
    return {"mine": {"use": "writer.py", "file": "words"}}


def written(room):
    return text_of(room.folder / "words").split()


def test_a_killed_plugin_goes_on_where_it_stopped(room, plugins):
    speaker = room.server(plugins=plugins)
    speaker.say("one")
    eventually(lambda: written(room))
    os.kill(speaker.server.report()["plugins"]["mine"]["pid"], signal.SIGKILL)
    speaker.say("two", "three")
    eventually(lambda: "three" in written(room))
    # The event in hand at the moment of death may come again.
    assert written(room) in (["one", "two", "three"], ["one", "one", "two", "three"])


@pytest.mark.slow
def test_restarts_back_off_and_an_event_that_always_kills_is_skipped(room, plugins, caplog, capfd):
    speaker = room.server(plugins=plugins)
    speaker.say("one", "poison", "two")
    eventually(lambda: written(room) == ["one", "two"])
    assert [message.split()[-2] for message in caplog.messages] == ["0.25", "0.5", "1"]
    assert "skips `word` event" in capfd.readouterr().err


def test_a_plugin_gets_the_last_words_and_none_twice_after_a_restart(room, plugins):
    for text in ("one", "two"):
        with room.server(plugins=plugins) as speaker:
            speaker.say(text)
    assert written(room) == ["one", "two"]


def test_a_stuck_plugin_holds_up_neither_subscribers_nor_the_exit(room, plugins):
    with room.server(plugins=plugins, **{"service.replay_events": 5000}) as speaker:
        subscription = room.subscribe("word")
        speaker.say("nap", *["filler"] * 4000, "end")
        assert len(until(subscription, "word", text="end")) == 4002
        pid = speaker.server.report()["plugins"]["mine"]["pid"]
    with pytest.raises(ProcessLookupError):
        os.kill(pid, 0)


def test_an_entry_point_is_a_plugin(room, plugins, monkeypatch):
    (package := room.folder / "writer-1.dist-info").mkdir()
    (package / "METADATA").write_text("Name: writer\nVersion: 1\n")
    (package / "entry_points.txt").write_text("[streamrec.plugins]\nscribe = writer\n")
    monkeypatch.syspath_prepend(room.folder)
    monkeypatch.setenv("PYTHONPATH", str(room.folder))
    room.server(plugins={"scribe": {"file": "words"}}).say("one")
    eventually(lambda: written(room) == ["one"])


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"caption": {}}, "no plugin `caption`; did you mean `captions`?"),
        ({"captions": {}}, "[plugins.captions]: the table needs `file`"),
        ({"captions": {"file": "a", "line": 1}}, "did you mean `lines`?"),
        ({"captions": {"file": 3}}, "`file` must be text"),
        ({"log": {"types": ["words"]}}, "did you mean `word`?"),
        ({"webhook": {"url": "example"}}, "`url` must be text matching"),
        ({"mine": {"use": "gone.py"}}, "gone.py: No such file"),
    ],
)
def test_a_mistake_in_a_plugins_table_is_found_before_it_runs(tables, message, tmp_path):
    with pytest.raises(ConfigError) as caught:
        find_plugins(tables, tmp_path)
    assert message in str(caught.value)


def test_a_plugin_that_cannot_be_given_its_orders_leaves_the_others_running(room):
    server = room.server(plugins={"log": {}}).server
    before = server.report()
    config = with_settings(Config(), {"history.enabled": True, "plugins.captions.file": "a"})
    with pytest.raises(UnicodeError):
        server.configure(config, room.folder / os.fsdecode(b"latin-\xe5"))
    assert server.report() == before
