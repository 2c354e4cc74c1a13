"""A small Debian that boots in namespaces of its own, with systemd as its process 1.

It has no network but its own loopback, and what it writes is thrown away.
"""

import os
import shutil
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

USER, UID = "user", 1000
HOME = f"/home/{USER}"
PATIENCE_SECONDS = 120

_PACKAGES = [
    *("systemd", "systemd-sysv", "dbus", "dbus-user-session", "libpam-systemd", "pipx"),
    *("libportaudio2", "libasound2-plugins", "pulseaudio", "pulseaudio-utils"),
]
PIPEWIRE = ["pipewire-pulse", "pipewire-alsa", "wireplumber"]
"""They push PulseAudio out, so they wait in the guest's package cache."""
_SESSION = {
    "HOME": HOME,
    "USER": USER,
    "LANG": "C.UTF-8",
    "PATH": f"{HOME}/.local/bin:/usr/bin:/bin",
    "XDG_RUNTIME_DIR": f"/run/user/{UID}",
}
# systemd-nspawn covers /proc/kmsg with a deleted pipe, on which ProtectKernelLogs= cannot mount.
_KMSG_UNIT = """[Service]
Type=oneshot
RemainAfterExit=yes
ExecStart=umount /proc/kmsg
ExecStart=mount --bind /dev/null /proc/kmsg
"""
_ROOT = {"PATH": "/usr/sbin:/usr/bin:/sbin:/bin", "DEBIAN_FRONTEND": "noninteractive"}


def eventually(condition, seconds=PATIENCE_SECONDS):
    """The condition's value, once it is true."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never came true"
        time.sleep(0.3)
    return value


def build_image(image: Path) -> None:
    """Only this needs the network. An image that is there already is kept."""

    def inside(*line):
        subprocess.run(["chroot", image, *line], check=True, env=os.environ | _ROOT)

    if (linger := image / "var/lib/systemd/linger" / USER).exists():
        return
    if not (image / "usr/bin/apt-get").exists():
        subprocess.run(["debootstrap", "--variant=minbase", "bookworm", image], check=True)
    apt = ["apt-get", "install", "-qy", "--no-install-recommends"]
    inside("apt-get", "update", "-q")
    inside(*apt, *_PACKAGES)
    inside(*apt, "--download-only", *PIPEWIRE)
    inside("useradd", "--create-home", f"--uid={UID}", USER)
    linger.parent.mkdir(parents=True, exist_ok=True)
    linger.touch()  # as `loginctl enable-linger` does


class Guest:
    """`shared` is seen inside, read-only, as /mnt."""

    def __init__(self, image: Path, scratch: Path, shared: Path) -> None:
        self.root, self._console, self._shared = scratch / "root", scratch / "console", shared
        shutil.rmtree(self.root, ignore_errors=True)
        subprocess.run(["cp", "-a", "--reflink=auto", image, self.root], check=True)
        units = self.root / "etc/systemd/system"
        (units / "kmsg.service").write_text(_KMSG_UNIT)
        (units / "user@.service.d").mkdir()
        (units / "user@.service.d/kmsg.conf").write_text(
            "[Unit]\nRequires=kmsg.service\nAfter=kmsg.service\n"
        )
        self._container, self._init = None, 0

    def boot(self) -> None:
        line = ["systemd-nspawn", "--boot", "--private-network", "--register=no"]
        line += ["--link-journal=no", f"--directory={self.root}", f"--bind-ro={self._shared}:/mnt"]
        if not Path("/run/systemd/system").exists():  # no manager outside to give it a scope
            line.append("--keep-unit")
        with self._console.open("ab") as console:
            self._container = subprocess.Popen(
                line, stdin=subprocess.DEVNULL, stdout=console, stderr=console
            )
        self._init = eventually(self._find_init)
        eventually(
            lambda: self.ask("systemctl", "--user", "is-active", "default.target") == "active"
        )

    def _find_init(self) -> int:
        assert self._container.poll() is None, f"the guest did not boot; see {self._console}"
        pid = self._container.pid
        for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
            with suppress(OSError):
                if Path(f"/proc/{child}/comm").read_text() == "systemd\n":
                    return int(child)
        return 0

    def reboot(self) -> None:
        """Every process ends, and /run is emptied. Only the kernel stays."""
        self.halt()
        self.boot()

    def halt(self) -> None:
        if self._container and self._container.poll() is None:
            self._container.send_signal(signal.SIGTERM)  # which shuts it down in good order
            self._container.wait(PATIENCE_SECONDS)

    def command(self, *line, root=False) -> list[str]:
        """A command line that runs a program inside."""
        identity = [] if root else [f"--setuid={UID}", f"--setgid={UID}"]
        variables = [f"{name}={value}" for name, value in (_ROOT if root else _SESSION).items()]
        enter = ["nsenter", f"--target={self._init}", "--all", *identity]
        return [*enter, "/usr/bin/env", "-i", f"--chdir={HOME}", *variables, *map(str, line)]

    def run(self, *line, root=False, check=True, **options) -> subprocess.CompletedProcess:
        options = {"capture_output": True, "text": True, "timeout": 5 * PATIENCE_SECONDS} | options
        done = subprocess.run(self.command(*line, root=root), **options)
        assert not (check and done.returncode), f"{line} failed: {done.stdout}{done.stderr}"
        return done

    def ask(self, *line, root=False) -> str:
        """What it prints, whether or not it succeeds."""
        return self.run(*line, root=root, check=False).stdout.strip()

    def write(self, path: str, text: str, root=False) -> None:
        self.run("install", "-D", "--mode=644", "/dev/null", path, root=root)
        self.run("tee", path, root=root, input=text)
