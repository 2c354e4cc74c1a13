"""What an ordinary user of the guest does, and looks at."""

import json
import re
from contextlib import contextmanager

from guest import HOME, Guest, eventually

CONFIG = f"{HOME}/.config/streamrec/config.toml"
UNITS = f"{HOME}/.config/systemd/user"
VENV = f"{HOME}/.local/pipx/venvs/streamrec"
SERVERS = ("wyoming", "serve", "hub")
TRANSCRIPT = f"{HOME}/heard.log"


class User:
    def __init__(self, guest: Guest) -> None:
        self.guest = guest

    def install_with_pipx(self) -> None:
        offline = ["env", "PIP_NO_INDEX=1", "PIP_FIND_LINKS=/mnt/wheels"]
        [wheel] = self.guest.ask("find", "/mnt/wheels", "-name", "streamrec-*").split()
        self.guest.run(*offline, "pipx", "install", f"{wheel}[wyoming]")
        assert "go forward" in self.streamrec("transcribe", "/mnt/speech.raw").stdout

    def start_afresh(self) -> None:
        """No unit, no mute, and a microphone."""
        for command in ("run", *SERVERS):
            if self.has(f"{UNITS}/streamrec{f'-{command}' * (command != 'run')}.service"):
                self.streamrec("service", "uninstall", command)
        self.guest.run("rm", "-rf", f"{HOME}/.local/state/streamrec", f"{HOME}/.asoundrc")
        self.configure()
        self.plug_in("headset")
        self.guest.run("pactl", "set-default-source", "headset")

    def configure(self, settings: str = "") -> None:
        self.guest.write(CONFIG, f'{settings}\n[plugins.log]\nfile = "{TRANSCRIPT}"\n')

    def streamrec(self, *arguments, check=True):
        return self.guest.run("streamrec", *arguments, check=check)

    def systemctl(self, *arguments, check=True):
        return self.guest.run("systemctl", "--user", *arguments, check=check)

    def has(self, path: str) -> bool:
        return self.guest.run("test", "-e", path, check=False).returncode == 0

    def unit(self, key: str, name: str = "streamrec") -> str:
        return self.systemctl("show", "--value", f"--property={key}", name).stdout.strip()

    def journal(self) -> str:
        return self.guest.ask("journalctl", "--boot", "--output=cat", root=True)

    def status(self, *options) -> dict:
        return json.loads(self.guest.ask("streamrec", "status", "--json", *options) or "{}")

    def await_state(self, state: str) -> None:
        eventually(lambda: self.unit("StatusText").startswith(state))
        assert self.status()["state"] == state

    def await_input(self, pattern: str) -> None:
        def is_in_use():
            status = self.status()
            return status["state"] == "listening" and re.search(pattern, status["input"])

        eventually(is_in_use)

    def plug_in(self, name: str) -> None:
        """A microphone that hears what is played to `NAME_in`."""
        eventually(lambda: self.guest.ask("pactl", "info"))
        if f"\t{name}\t" not in self.guest.ask("pactl", "list", "short", "sources"):
            load = ["pactl", "load-module"]
            self.guest.run(*load, "module-null-sink", f"sink_name={name}_in", "norewinds=1")
            remap = [f"master={name}_in.monitor", f"source_name={name}"]
            self.guest.run(*load, "module-remap-source", *remap)
            eventually(lambda: f"\t{name}\t" in self.guest.ask("pactl", "list", "short", "sources"))

    def recorders(self) -> list[str]:
        """Those that the sound server has, but for the plumbing of `plug_in`."""
        listed = self.guest.ask("pactl", "list", "source-outputs").split("Source Output #")
        return [each for each in listed if "python" in each or "parec" in each]

    def say(self, microphone: str = "headset") -> None:
        raw = ["--raw", "--rate=16000", "--channels=1", "--format=s16le"]
        self.guest.run("paplay", *raw, f"--device={microphone}_in", "/mnt/speech.raw")

    def is_heard(self, microphone: str = "headset") -> None:
        """By the daemon, and then by a plugin."""

        def count():
            return self.guest.ask("cat", TRANSCRIPT).count("forward")

        before = count()
        self.say(microphone)
        eventually(lambda: count() > before, 30)

    @contextmanager
    def without(self, pattern: str, folder: str):
        """A file or folder is gone for the while."""
        [path] = self.guest.ask("find", folder, "-path", pattern, root=True).split()
        self.guest.run("mv", path, "/opt/hidden", root=True)
        try:
            yield
        finally:
            self.guest.run("mv", "/opt/hidden", path, root=True)
