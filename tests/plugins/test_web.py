"""The plugins that serve HTTP: captions, in Chromium, and metrics."""

import http.client
import json
import shutil
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path

import pytest
from live import eventually, free_port, prose, send_signal, until, word
from playwright.sync_api import expect, sync_playwright
from prometheus_client.parser import text_string_to_metric_families

from streamrec.events import Gap, Partial, Utterance

pytestmark = pytest.mark.slow


def get(port, path, method="GET", **headers):
    """The response, once the server is up."""

    def attempt():
        with suppress(ConnectionError):
            connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
            connection.request(method, path, headers=headers)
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
        speaker.say(Utterance(text="next", written="next?", start=0, end=1, confidence=1))
        speaker.say(Partial(text="", written="你好，世界啊"), *prose("你好， 世界", "")[:-1])
        shows(".words", ["<b>två more", "next?", "你好，世界"])
        assert page.inner_text("p:last-child") == "你好，世界啊"

        page.goto("about:blank")
        speaker.say("吧")
        page.go_back()
        page.reload()
        shows(".words", said := ["<b>två more", "next?", "你好，世界吧"])
        with page.expect_download() as saving:
            page.click("#save")
        rows = Path(saving.value.path()).read_text().splitlines()
        assert [row.partition("  ")[2] for row in rows] == said
        assert abs(datetime.fromisoformat(rows[0][:19]) - datetime.now()) < timedelta(minutes=10)
        page.on("dialog", lambda question: question.accept())
        page.click("#clear")
        page.reload()
        speaker.announcer.set_dictating(True)
        shows("header", "dictating")
        shows(".words", [])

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


def test_the_page_comes_with_its_guarding_headers_and_can_only_be_read(room):
    room.server(plugins={"browser": {"port": (port := free_port())}})
    guards = {
        "Cache-Control": "no-store",
        "X-Content-Type-Options": "nosniff",
        "Content-Security-Policy": "default-src 'self'",
    }
    kinds = {"/browser.js": "text/javascript; charset=utf-8", "/events": "text/event-stream"}
    for path, kind in kinds.items():
        with get(port, path, Host=f"[::1]:{port}") as response:
            assert (guards | {"Content-Type": kind}).items() <= dict(response.headers).items()
    assert get(port, "/", method="POST").status == 501


def test_a_daemon_with_these_plugins_does_not_load_the_web_server_itself(room):
    ports = {name: free_port() for name in ("browser", "metrics")}
    room.config.write_text("".join(f"plugins.{name}.port = {ports[name]}\n" for name in ports))
    events, daemon = room.subscribe(), room.daemon("--input", "-")
    until(events, "status", state="listening")
    assert get(ports["metrics"], "/metrics").status == 200
    plugin = room.ask("status")["plugins"]["metrics"]["pid"]
    assert "/aiohttp/" in Path(f"/proc/{plugin}/maps").read_text()
    assert "/aiohttp/" not in Path(f"/proc/{daemon.pid}/maps").read_text()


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
