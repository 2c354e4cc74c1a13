"""The command, the page in Chromium, and the guide's programs as they are written."""

import os
import re
import shutil
import signal
import socket
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest
from api_server import SAID, TOKEN, ask, recording, socket_to, started
from live import PATIENCE_SECONDS, ROOT, STREAMREC
from playwright.sync_api import expect, sync_playwright
from recordings import command
from sayings import in_a_room, saved
from websockets import ConnectionClosedOK

pytestmark = pytest.mark.slow

PROGRAMS = re.findall(
    r"(?s)```(diff|python)\n(.*?)```", (ROOT / "docs/guides/serving.md").read_text()
)
DROP = """([name, bytes]) => {
  const dataTransfer = new DataTransfer();
  dataTransfer.items.add(new File([new Uint8Array(bytes)], name));
  document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
}"""

expect.set_options(timeout=90_000)


def test_it_tells_systemd_outlives_sighup_and_stops_cleanly(room):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(address := str(room.folder / "notify"))
        manager.settimeout(PATIENCE_SECONDS)
        unit = {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "30000000"}
        options = {"env": os.environ | unit, "stderr": subprocess.PIPE}
        process = room.start(*STREAMREC, "serve", "--port", 0, text=True, **options)
        assert [manager.recv(99), manager.recv(99)] == [b"READY=1", b"WATCHDOG=1"]
    url = next(line for line in process.stderr if "serving en-us on" in line).split()[-1]
    process.send_signal(signal.SIGHUP)
    with socket_to(SimpleNamespace(url=url)) as link:
        assert ask(link, b"") == {"partial": ""}
        process.terminate()
        with pytest.raises(ConnectionClosedOK, match="1001"):
            link.recv(PATIENCE_SECONDS)
    assert (process.wait(PATIENCE_SECONDS), process.stderr.read()) == (0, "")


@pytest.mark.parametrize(("kind", "code"), PROGRAMS, ids=["openai", "vosk server", "vosk library"])
def test_each_program_of_the_guide_prints_the_words(server, room, monkeypatch, capsys, kind, code):
    if kind == "diff":
        code = "\n".join(line[1:] for line in code.splitlines() if not line.startswith("-"))
    monkeypatch.chdir(room.folder)
    Path("speech.wav").write_bytes(recording()[1])
    exec(code.replace("127.0.0.1:2700", server.url.removeprefix("http://")), {})
    assert capsys.readouterr().out.strip() == SAID


def test_the_page_asks_for_the_token_hears_speech_and_takes_files(tmp_path):
    (tmp_path / "token").write_text(TOKEN)
    arguments = [
        "--use-fake-ui-for-media-stream",
        "--use-fake-device-for-media-stream",
        f"--use-file-for-fake-audio-capture={saved(tmp_path / 'mic.wav', in_a_room(command()))}",
        "--disable-audio-output",
    ]
    with started(token_file=str(tmp_path / "token")) as server, sync_playwright() as playwright:
        chromium = shutil.which("chromium") or shutil.which("chromium-browser")
        page = playwright.chromium.launch(executable_path=chromium, args=arguments).new_page()
        faults, transcript = [], page.get_by_role("log")
        page.on("pageerror", lambda error: faults.append(error))
        page.goto(server.url)
        for token, outcome in (("wrong", "That is not the token"), (TOKEN, "the model en-us")):
            page.get_by_label("Token").fill(token)
            page.keyboard.press("Enter")
            expect(page.get_by_text(outcome)).to_be_visible()

        page.get_by_role("button", name="Speak").click()
        expect(transcript).to_contain_text("go forward")
        page.get_by_role("button", name="Stop").click()
        expect(page.get_by_role("button", name="Speak")).to_be_enabled()
        expect(page.get_by_role("alert")).to_be_hidden()

        notes = {"name": "<b>notes.mp3", "mimeType": "audio/mpeg", "buffer": b"no sound in this"}
        page.get_by_label("A recording").set_input_files(notes)
        expect(page.get_by_role("alert")).to_contain_text("<b>notes.mp3: ")
        expect(transcript).to_contain_text("go forward")

        page.evaluate(DROP, ["memo.ogg", list(recording(format="ogg")[1])])
        with page.expect_download() as download:
            page.get_by_role("button", name="Save SRT").click()
        expect(transcript).to_have_text(SAID)
        assert download.value.suggested_filename == "memo.srt"
        assert re.match(f"1\n.* --> .*\n{SAID}\n", download.value.path().read_text())
    assert faults == []
