import json
import string

import pytest
from desktops import X11, Sway
from live import eventually, prose, text_of

from streamrec import StreamrecError
from streamrec.desktop.composer import TextEdit
from streamrec.desktop.keyboard import Keyboard
from streamrec.files.storage import config_home

pytestmark = pytest.mark.slow

ASCII = f"--help {string.ascii_letters} {string.digits} {string.punctuation}"
FOREIGN = "é ß я ÉÄЯ €5 – 你好"
PICTURE = b"\x89PNG\r\n\x1a\n\0\xff"


@pytest.mark.parametrize("kind", [X11, Sway])
def test_any_character_arrives_and_the_clipboard_is_put_back(room, kind):
    desktop = kind(room)
    keyboard = Keyboard(desktop.environment, "auto", "auto")
    keyboard.check()
    for text in (FOREIGN, ASCII, "yz: @/?"):
        keyboard.type(text)
        assert desktop.take() == text
    assert desktop.pasted() == b""

    keyboard.type("no\n\t\x1b\x03\x7f keys")
    keyboard.apply(TextEdit(5, "\nEnter"))
    assert desktop.take() == "no\nEnter"

    desktop.copy(PICTURE, "image/png")
    desktop.copy("gewählt\n".encode(), selection="primary")
    Keyboard(desktop.environment, "auto", "always").type(FOREIGN)
    assert desktop.take() == FOREIGN
    assert desktop.pasted("image/png") == PICTURE
    assert desktop.pasted(selection="primary") == "gewählt\n".encode()

    desktop.copy(b"hunter2", "x-kde-passwordManagerHint")
    Keyboard(desktop.environment, "auto", "always").type("x")
    assert desktop.take() == "x"
    assert desktop.pasted("x-kde-passwordManagerHint") == b""


def test_on_x11_a_layout_without_latin_letters_gets_them_too(room):
    desktop = X11(room)
    desktop.run("setxkbmap", "ru")
    Keyboard(desktop.environment, "auto", "auto").type("Ann, я")
    assert desktop.take() == "Ann, я"


def test_a_plugin_table_types_bare_words_unless_it_asks_for_written_text(room, monkeypatch):
    desktop = X11(room)
    monkeypatch.setenv("DISPLAY", desktop.environment["DISPLAY"])
    with room.server(plugins={"keyboard": {}}) as speaker:
        speaker.say("hello", "--help", "it's\n", *prose("Spaß comma ten", "Spaß comma ten."))
        eventually(lambda: desktop.text.endswith("ten "))
    assert desktop.take() == "hello --help it's spaß comma ten "
    with room.server(plugins={"keyboard": {"types": ["utterance"]}}) as speaker:
        speaker.say(*prose("Whole lines", "Whole lines."))
        eventually(lambda: desktop.text == "whole lines ")
    desktop.take()
    table = {"written": True, "replacements": {"fun": "Spaß"}}
    room.server(plugins={"keyboard": table}).say(*prose("Fun comma ten", "Fun comma ten."))
    eventually(lambda: desktop.text == "Spaß, 10.")


YDOTOOL = """
import json, os, subprocess, sys
if os.path.exists({stopped!r}):
    print("failed to connect socket: No such file or directory")
    sys.exit(int(open({stopped!r}).read()))
if sys.argv[1] == "help":
    sys.exit(print({usage!r}))
open({calls!r}, "a").write(json.dumps([*sys.argv[1:], sys.stdin.read()]) + "\\n")
if sys.argv[2] in ("42:1", "shift+Insert"):
    subprocess.run(["wtype", "-M", "shift", "-k", "Insert"])
"""


def test_ydotool_types_ascii_on_a_us_layout_and_pastes_all_else(room):
    """It needs the kernel's uinput, so a script notes its keys, and has wtype press the chord."""
    desktop, calls, stopped = Sway(room), room.folder / "calls", room.folder / "stopped"
    kde = desktop.environment | {"XDG_CURRENT_DESKTOP": "KDE"}

    def sent(edit, layout, usage="type key stdin", paste="auto"):
        room.tool("ydotool", YDOTOOL.format(calls=str(calls), stopped=str(stopped), usage=usage))
        (config_home().parent / "kxkbrc").write_text(f"[Layout]\nLayoutList={layout}\nUse=true\n")
        calls.unlink(missing_ok=True)
        Keyboard(kde, "auto", paste).apply(edit)
        return [" ".join(json.loads(line)).strip() for line in text_of(calls).splitlines()]

    assert sent(TextEdit(1, "yz\n"), "us") == ["key 14:1 14:0", "type --file - yz", "key 28:1 28:0"]
    assert sent(TextEdit(0, "é"), "us") == ["key 42:1 110:1 110:0 42:0"]
    assert sent(TextEdit(1, "yz"), "us,de", "recorder") == ["key Backspace", "key shift+Insert"]
    assert desktop.take() == "éyz"
    assert sent(TextEdit(0, "café я"), "de", paste="never") == ["type --file - cafe ?"]
    for status in "02":
        stopped.write_text(status)
        with pytest.raises(StreamrecError, match=r"failed to connect socket.*; start `ydotoold`"):
            Keyboard(kde, "auto", "auto").check()
