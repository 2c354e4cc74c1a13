"""The plugins that serve HTTP: captions, in Chromium, and metrics."""

import http.client
import json
import shutil
import socket
from contextlib import ExitStack, suppress

import pytest
from live import eventually, free_port, send_signal, word
from playwright.sync_api import expect, sync_playwright
from prometheus_client.parser import text_string_to_metric_families

from streamrec.errors import ConfigError
from streamrec.events import Gap, Partial, Utterance
from streamrec.servers import web


def get(port, path, **headers):
    """The response, once the server is up."""

    def attempt():
        with suppress(ConnectionError):
            connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
            connection.request("GET", path, headers=headers)
            return connection.getresponse()

    return eventually(attempt)


def next_word(stream):
    """Its id and its text."""
    for line in stream:
        if line.startswith(b"id: "):
            event = json.loads(stream.readline().removeprefix(b"data: "))
            if event["type"] == "word":
                return line[4:].strip(), event["text"]


def test_the_page_shows_words_as_text_and_the_overlay_clears(room):
    speaker = room.server(plugins={"browser": {"port": (port := free_port())}})
    get(port, "/").close()
    with sync_playwright() as playwright:
        chromium = shutil.which("chromium") or shutil.which("chromium-browser")
        page, faults = playwright.chromium.launch(executable_path=chromium).new_page(), []
        page.on("pageerror", lambda error: faults.append(error))

        def shows(selector, text):
            expect(page.locator(selector)).to_have_text(text, timeout=60_000)

        page.goto(f"http://127.0.0.1:{port}/")
        eventually(lambda: page.inner_text("header") != "connecting")
        speaker.announcer.set_state("listening")
        speaker.say("<b>två", Partial(text="more words"), "more")
        shows(".words", "<b>två more")
        shows(".tentative", "words")
        shows("header", "listening")
        speaker.say(Utterance(text="<b>två more", start=0, end=1, confidence=1), "next")
        shows(".words", ["<b>två more", "next"])

        page.goto(f"http://127.0.0.1:{port}/?overlay&clear=0.5")
        eventually(lambda: page.text_content("header") != "connecting")
        eventually(lambda: speaker.say("brief") or page.locator(".words").count())
        shows(".words", [])
        background = page.evaluate("getComputedStyle(document.documentElement).backgroundColor")
        assert background == "rgba(0, 0, 0, 0)"
    assert not faults


def test_the_event_stream_resumes_or_tells_of_the_loss_and_no_other_site_reads_it(room):
    speaker = room.server(plugins={"browser": {"port": (port := free_port())}})
    with get(port, "/events") as stream:
        speaker.say("one", "two")
        last, text = next_word(stream)
    with get(port, "/events", **{"Last-Event-ID": last}) as stream:
        assert (text, next_word(stream)[1]) == ("one", "two")
    with get(port, "/events", **{"Last-Event-ID": "gone-1"}) as stream:
        assert b"event: lost\n" in [stream.readline() for _ in range(3)]
    assert get(port, "/events", Host="example.test").status == 403
    assert get(port, "/../browser.py").status == 404


def test_malformed_oversized_stalled_and_surplus_clients_do_not_disturb_another(monkeypatch):
    monkeypatch.setattr(web, "PATIENCE_SECONDS", 1.0)
    monkeypatch.setattr(web, "MAX_CLIENTS", 3)
    routes, port = {"/": lambda _: web.Page("text/plain", [b"fine"])}, free_port()
    with web.serving("127.0.0.1", port, False, routes), ExitStack() as stack:

        def client(sent):
            raw = stack.enter_context(socket.create_connection(("127.0.0.1", port), 60))
            raw.sendall(sent)
            return stack.enter_context(raw.makefile("rb"))

        assert b"400" in client(b"\xff\x00\r\n").read()
        assert b"414" in client(b"GET /" + b"x" * 65532).read()
        stalled = [client(b"GET / HT")]
        assert get(port, "/").read() == b"fine"
        stalled += [client(b"") for _ in range(3)]
        assert b"503" in b"".join(each.read() for each in stalled)
        assert get(port, "/").read() == b"fine"


def test_beyond_loopback_nothing_is_served_unless_it_is_asked_for():
    with (
        pytest.raises(ConfigError, match="insecure"),
        web.serving("0.0.0.0", 1, False, {"/": None}),
    ):
        pass


def test_metrics_tell_of_delay_load_gaps_and_plugin_restarts(room):
    plugins = {"metrics": {"port": (port := free_port())}, "log": {}}
    speaker = room.server(name="hall", plugins=plugins)
    speaker.announcer.gauges.load = 0.25
    speaker.announcer.set_state("listening")
    (late := word("private")).at = 1.5
    speaker.say(late, Gap(at=5, start=2, end=5, reason="overload"))
    send_signal([speaker.server.report()["plugins"]["log"]["pid"]])
    expected = {
        ("streamrec_word_delay_seconds_sum", "hall"): 0.5,
        ("streamrec_load", "hall"): 0.25,
        ("streamrec_state", "hall", "listening"): 1,
        ("streamrec_gap_seconds_total", "overload", "hall"): 3,
        ("streamrec_plugin_restarts_total", "log"): 1,
    }

    def scraped():
        text = get(port, "/metrics").read().decode()
        assert "private" not in text
        samples = (s for family in text_string_to_metric_families(text) for s in family.samples)
        return {(each.name, *each.labels.values()): each.value for each in samples}

    eventually(lambda: expected.items() <= scraped().items())
