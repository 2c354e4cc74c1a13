"""`teach` in Chromium, whose fake microphone plays a file over and over."""

import http.client
import os
import shutil
import signal
import subprocess

import pytest
from live import STREAMREC, eventually, room, streamrec, until, words_in  # noqa: F401
from playwright.sync_api import expect, sync_playwright
from sayings import in_a_room, manifest_of, said, saved

from streamrec.config import Config
from streamrec.manifest import read_manifest
from streamrec.servers.teaching.collection import Takes
from streamrec.servers.teaching.lesson import Lesson
from streamrec.servers.teaching.server import TeachServer
from streamrec.training.words import train_words

pytestmark = pytest.mark.slow

expect.set_options(timeout=90_000)


@pytest.fixture
def page(tmp_path):
    arguments = [
        "--use-fake-ui-for-media-stream",
        "--use-fake-device-for-media-stream",
        f"--use-file-for-fake-audio-capture={tmp_path / 'microphone.wav'}",
        "--disable-audio-output",
    ]
    with sync_playwright() as playwright:
        chromium = shutil.which("chromium") or shutil.which("chromium-browser")
        browser = playwright.chromium.launch(executable_path=chromium, args=arguments)
        page, faults = browser.new_page(), []
        page.on("pageerror", lambda error: faults.append(error))
        yield page
        browser.close()
    assert not faults


def test_a_word_is_recorded_trained_tried_handed_over_and_corrected(room, page, tmp_path):  # noqa: F811
    def say(*sounds):
        saved(tmp_path / "microphone.wav", in_a_room(*sounds))

    def word(text):
        return page.locator(".word", has=page.get_by_role("heading", name=text))

    takes, name = tmp_path / "takes", "<b>fönster"
    train_words(read_manifest(manifest_of(takes, ["lamp"], takes=5)), tmp_path / "older")
    room.config.write_text("[keep]\nenabled = true\n")
    teach = room.start(*STREAMREC, "teach", takes, stdout=subprocess.PIPE, text=True)
    page.goto(teach.stdout.readline().strip())
    assert "token" not in page.url

    say(*(said("window", take) for take in range(5)))
    page.get_by_label("A new word").fill(name)
    page.keyboard.press("Enter")
    word(name).get_by_role("button", name="Record").click()
    eventually(lambda: int(page.get_by_role("meter").get_attribute("aria-valuenow") or -60) > -25)
    expect(word(name).locator(".take")).to_have_count(5)
    expect(page.get_by_role("meter")).to_be_hidden()

    word(name).locator(".play").first.click()
    expect(page.locator(".playing")).to_have_count(1)
    word("lamp").locator(".take .remove").first.click()
    expect(word("lamp").locator(".count")).to_have_text("4 of 5 takes")

    page.get_by_role("button", name="Train").click()
    expect(page.locator("#training")).to_contain_text("Learnt 2 words")
    say(said("window", 6))
    page.get_by_role("button", name="Listen").click()
    expect(page.locator("#guesses")).to_contain_text(name)
    page.keyboard.press("Escape")

    page.get_by_role("button", name="Hand to the daemon").click()
    expect(page.get_by_role("alert")).to_contain_text("no daemon is running")
    events, daemon = room.subscribe(), room.daemon("--input", "-", "--model", tmp_path / "older")
    until(events, "status", state="listening")
    page.get_by_role("button", name="Hand to the daemon").click()
    expect(page.locator("#handed")).to_contain_text("now listens")
    sound = in_a_room(said("window", 7), pause=2)
    daemon.stdin.write((sound * 32767).astype("<i2").tobytes())
    assert words_in(until(events, "utterance")) == [name]

    expect(page.get_by_label("What was said")).to_have_value(name)
    page.get_by_label("What was said").fill("door")
    page.get_by_role("button", name="Keep").click()
    expect(word("door").locator(".take")).to_have_count(1)
    expect(page.locator("#training")).to_contain_text("have changed")
    assert [row.text for row in read_manifest(takes)] == ["lamp"] * 4 + [name] * 5 + ["door"]
    assert not os.listdir(os.environ["XDG_STATE_HOME"] + "/streamrec/heard")  # noqa: PTH208


@pytest.fixture
def server(tmp_path):
    with TeachServer(Lesson(Takes(tmp_path), tmp_path / "_model", Config())) as server:
        yield server


def ask(server, request, body=None, token=None, **headers):
    connection = http.client.HTTPConnection(*server.address)
    key = {"Authorization": f"Bearer {server.token if token is None else token}"}
    connection.request(*request.split(), body, key | headers)
    with connection.getresponse() as response:
        return response.status, response.read().decode(errors="replace")


def test_only_the_bare_page_is_served_without_the_token_and_only_on_loopback(server):
    assert server.address[0] == "127.0.0.1"
    assert ask(server, "GET /", token="")[0] == ask(server, "GET /api/state")[0] == 200
    for request in ("GET /api/state", "GET /api/take?id=a", "POST /api/train", "GET /api/token"):
        assert ask(server, request, token="wrong")[0] == 401
    assert ask(server, "GET /api/state", Host="example.invalid")[0] == 403


def test_the_link_for_the_browser_works_once(server):
    ticket = server.single_use_link().partition("=")[2]
    assert ask(server, "GET /api/state", token=ticket)[0] == 401
    assert server.token in ask(server, "GET /api/token", token=ticket)[1]
    assert ask(server, "GET /api/token", token=ticket)[0] == 401


@pytest.mark.parametrize(
    ("request_line", "body", "message"),
    [
        ("GET /api/take?id=../manifest.tsv", None, "is gone"),
        ("GET /api/heard?id=../a", None, "no kept recording"),
        ("POST /api/listen", '{"text": "a", "rate": 3}', "3 Hz"),
        ("POST /api/listen", '{"rate": 48000}', "no model yet"),
        ("POST /api/listen", '{"text": 5}', "Expected"),
        ("POST /api/sound?stream=old", "1234", "Another tab"),
    ],
)
def test_a_bad_request_is_refused_with_its_cause(server, request_line, body, message):
    status, answer = ask(server, request_line, body)
    assert (status, message in answer) == (400, True)


def test_a_huge_request_is_refused_unread(server):
    assert ask(server, "POST /api/sound", **{"Content-Length": "99999999"})[0] == 413
    assert ask(server, "POST /api/sound", iter([bytes(2**20), b"1234"]))[0] == 413


def test_an_unknown_call_or_method_is_refused(server):
    assert ask(server, "POST /api/state") == (404, '{"error": "there is no POST state"}')
    assert ask(server, "DELETE /api/take")[0] == 501


def test_a_port_in_use_is_one_message_and_a_signal_ends_teach_quietly(room, server):  # noqa: F811
    refused = streamrec("teach", "--port", port := server.address[1])
    message = f"streamrec: error: port {port}: Address already in use; choose another --port\n"
    assert (refused.returncode, refused.stderr) == (1, message)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    teach = room.start(*STREAMREC, "--quiet", "teach", **pipes)
    assert teach.stdout.readline().startswith(b"http://127.0.0.1:")
    teach.send_signal(signal.SIGTERM)
    assert (teach.stderr.read(), teach.wait()) == (b"", 0)
