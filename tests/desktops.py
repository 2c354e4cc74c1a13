"""Real desktops with one focused terminal, which writes whatever it is sent to a file."""

import os
import pwd
import subprocess

from live import eventually

_RECORDER = ["sh", "-c", 'stty raw -echo; exec cat > "$0"']
_KEYS = str.maketrans({"\r": "\n", "\b": "\x7f"})


class Desktop:
    def __init__(self, room):
        (folder := room.folder / "desktop").mkdir()
        self._file, self._taken = folder / "typed", 0
        self.environment = os.environ | {"LC_ALL": "C.UTF-8", "HOME": str(folder)}
        self._open(room, folder)

    def run(self, *line, **options):
        return subprocess.run(line, env=self.environment, check=True, **options)

    @property
    def text(self):
        """What a text field would hold, of the keys since the last `expect`."""
        field = []
        for key in self._file.read_bytes()[self._taken :].decode(errors="replace").translate(_KEYS):
            field = field[:-1] if key == "\x7f" else [*field, key]
        return "".join(field)

    def take(self):
        """The same, once all the keys that were sent have arrived. Then it starts afresh."""
        self.run(*self.MARKER)
        text = eventually(lambda: self.text.endswith("\t") and self.text)
        self._taken = self._file.stat().st_size
        return text[:-1]


class X11(Desktop):
    """With a German layout."""

    MARKER = ("xdotool", "key", "Tab")

    def _open(self, room, folder):
        line = ["Xvfb", "-displayfd", "1", "-noreset", "-nolisten", "tcp"]
        server = room.start(*line, stdout=subprocess.PIPE, text=True)
        room.stack.callback(server.wait)
        room.stack.callback(server.terminate)  # so that it removes its socket
        self.environment["DISPLAY"] = f":{server.stdout.readline().strip()}"
        self.run("setxkbmap", "de")
        room.start("xterm", "-e", *_RECORDER, self._file, env=self.environment)
        eventually(self._file.exists)
        search = ["search", "--sync", "--onlyvisible", "--class", "xterm"]
        self.run("xdotool", *search, "windowfocus", "--sync")

    def copy(self, content, kind="UTF8_STRING", selection="clipboard"):
        self.run(
            "xclip", "-selection", selection, "-t", kind, input=content, stderr=subprocess.DEVNULL
        )
        eventually(lambda: self.pasted(kind, selection) == content)

    def pasted(self, kind="UTF8_STRING", selection="clipboard"):
        line = ["xclip", "-selection", selection, "-o", "-t", kind]
        return subprocess.run(line, env=self.environment, capture_output=True).stdout


class Sway(Desktop):
    MARKER = ("wtype", "-k", "Tab")

    def _open(self, room, folder):
        user = {}
        if os.getuid() == 0:  # Sway refuses root
            nobody = pwd.getpwnam("nobody")
            user = {"user": nobody.pw_uid, "group": nobody.pw_gid}
            room.folder.chmod(0o711)
            os.chown(folder, *user.values())
        (folder / "config").write_text("xwayland disable\nswaybg_command -\n")
        headless = {"WLR_BACKENDS": "headless", "WLR_RENDERER": "pixman"}
        own = self.environment | headless | {"XDG_RUNTIME_DIR": str(folder)}
        quiet = {"stderr": subprocess.DEVNULL}
        room.start("sway", "--config", folder / "config", env=own, **user, **quiet)
        self.environment["WAYLAND_DISPLAY"] = str(
            eventually(lambda: next(folder.glob("wayland-?"), None))
        )
        # A seat needs a keyboard that stays, or its windows miss the first keys of a new one.
        room.start("wtype", "-s", "600000", env=self.environment)
        room.start("foot", *_RECORDER, self._file, env=self.environment, **quiet)
        eventually(self._file.exists)
        eventually(lambda: self.run("wtype", ".") and self.text)
        self.take()

    def copy(self, content, kind="text/plain", selection="clipboard"):
        which = ["--primary"] * (selection == "primary")
        self.run("wl-copy", *which, "-t", kind, input=content, stderr=subprocess.DEVNULL)
        eventually(lambda: self.pasted(kind, selection) == content)

    def pasted(self, kind="text/plain", selection="clipboard"):
        line = ["wl-paste", *["--primary"] * (selection == "primary"), "-n", "-t", kind]
        return subprocess.run(line, env=self.environment, capture_output=True).stdout
