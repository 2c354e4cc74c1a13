"""A stand-in for Hugging Face on loopback, and a process that fetches from it."""

import os
import subprocess
import sys
import threading
from contextlib import contextmanager
from hashlib import sha256
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Hub(BaseHTTPRequestHandler):
    """Serves `server.folder` as the model someone/tiny, and any whose name starts so."""

    def do_HEAD(self):
        path = self.server.folder / self.path.rpartition("/")[2]
        known = self.path.startswith("/someone/tiny")
        content = path.read_bytes() if known and path.is_file() else b""
        self.send_response(200 if content else 404)
        if not content and path.name != "processor_config.json":  # that one as a mirror would
            self.send_header("X-Error-Code", "EntryNotFound" if known else "RepoNotFound")
        self.send_header("X-Repo-Commit", "1" * 40)
        self.send_header("ETag", sha256(content).hexdigest())
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        return content

    def do_GET(self):
        content = self.do_HEAD()
        self.server.fetched.append(self.path.rpartition("/")[2])
        cut = self.server.breaks and self.path.endswith("safetensors")
        self.wfile.write(content[:1000] if cut else content)

    def log_message(self, *_):
        pass


@contextmanager
def serving(folder):
    with ThreadingHTTPServer(("127.0.0.1", 0), Hub) as server:
        server.folder, server.fetched, server.breaks = folder, [], False
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


def fetched_by(function, hub, name="someone/tiny"):
    """The error, if any. It takes a process, since the client reads its address on import."""
    script = f"""if True:
        import sys, time
        from streamrec.errors import ModelError
        from {function.__module__} import {function.__name__} as fetch
        time.sleep = lambda seconds: None  # between the client's retries
        try: fetch(sys.argv[1])
        except ModelError as error: print(error)
    """
    environment = {k: v for k, v in os.environ.items() if not k.startswith("HF_")}
    environment |= {"HF_ENDPOINT": f"http://127.0.0.1:{hub.server_port}", "NO_PROXY": "127.0.0.1"}
    return subprocess.check_output([sys.executable, "-c", script, name], env=environment, text=True)


def unplug(hub):
    hub.shutdown()
    hub.server_close()
