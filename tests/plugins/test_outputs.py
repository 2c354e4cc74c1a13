import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

from live import eventually, prose, text_of

from streamrec.events import Partial, Utterance


def utterance(text):
    return Utterance(text=text, start=0, end=1, confidence=1)


def test_captions_roll_show_the_guess_and_clear_in_silence(room):
    options = {"file": "captions.txt", "width": 12, "clear_after": 1}
    speaker = room.server(plugins={"captions": options}, **{"service.status_interval": 0.1})
    path = room.folder / "captions.txt"
    eventually(path.exists)
    speaker.say("one", "two", "three", "four", "five", "six", Partial(text="seven"))
    eventually(lambda: text_of(path) == "five six\nseven\n")
    eventually(lambda: text_of(path) == "")


def test_captions_and_both_logs_have_the_written_text(room, caplog):
    caplog.set_level("INFO")
    plugins = {"captions": {"file": "now", "width": 12, "clear_after": 99}, "log": {"file": "all"}}
    speaker = room.server(plugins=plugins, **{"service.log_words": True})
    speaker.say(*prose("Well Ann", "Well, Ann?"))
    eventually(lambda: text_of(room.folder / "now") == "Well, Ann?\n")
    eventually(lambda: text_of(room.folder / "all").endswith("  Well, Ann?\n"))
    assert "heard: Well, Ann?" in caplog.text
    speaker.say(Partial(text="", written="今天天气很好我们走"), *prose("今天 天气", "")[:-1])
    eventually(lambda: text_of(room.folder / "now") == "今天天气很好\n我们走\n")


def test_the_webhook_retries_in_order_and_skips_only_what_is_refused(room, capfd):
    answers, received = iter([503, 200, 400, 204]), []

    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            received.append((body["text"], self.headers["Authorization"]))
            self.send_response(next(answers))
            self.end_headers()

    server = room.stack.enter_context(HTTPServer(("127.0.0.1", 0), Receiver))
    threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
    room.stack.callback(server.shutdown)
    options = {"url": f"http://127.0.0.1:{server.server_port}/", "headers": {"Authorization": "k"}}
    room.server(plugins={"webhook": options}).say("ignored", *map(utterance, "abc"))
    eventually(lambda: len(received) == 4)
    assert received == [("a", "k"), ("a", "k"), ("b", "k"), ("c", "k")]
    assert "not delivered: the server answered 400" in capfd.readouterr().err
