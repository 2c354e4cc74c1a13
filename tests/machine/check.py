"""Runs the service under a real systemd user manager, from its install to its uninstall.

    sudo .venv/bin/python tests/machine/check.py FOLDER [STEP…]

It needs Python 3.11, as the guest has, and Debian's debootstrap, systemd-container and
pocketsphinx-testdata. FOLDER keeps the guest's image and the wheels for the next time.
"""

import argparse
import shutil
import subprocess
import sys
import time
import traceback
from pathlib import Path

from guest import Guest, build_image
from steps import STEPS
from user import User

ROOT = Path(__file__).parents[2]
SPEECH = Path("/usr/share/pocketsphinx/test/data/goforward.raw")


def gather(shared: Path) -> None:
    """All that the guest is given: this checkout as a wheel, those that it needs, and speech."""
    wheels = shared / "wheels"
    wheels.mkdir(parents=True, exist_ok=True)
    for old in wheels.glob("streamrec-*"):
        old.unlink()
    pip = [sys.executable, "-m", "pip", "wheel", "-q", f"--wheel-dir={wheels}"]
    subprocess.run([*pip, "--no-deps", "--no-build-isolation", ROOT], check=True)
    [wheel] = wheels.glob("streamrec-*")
    subprocess.run(
        [*pip, f"--find-links={wheels}", f"{wheel}[wyoming]", "pip", "setuptools", "wheel"],
        check=True,
    )
    shutil.copy(SPEECH, shared / "speech.raw")
    shutil.copy(Path(__file__).with_name("742af1d.service"), shared / "released.service")


def passes(step, user: User) -> bool:
    began = time.monotonic()
    try:
        user.start_afresh()
        step(user)
    except (AssertionError, subprocess.TimeoutExpired):
        traceback.print_exc()
        print(user.guest.ask("journalctl", "--lines=25", "--output=short", root=True))
        print(f"FAIL {step.__name__}", flush=True)
        return False
    print(f"ok   {step.__name__} ({time.monotonic() - began:.0f} s)", flush=True)
    return True


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("only", nargs="*", metavar="STEP", help="those with this in their names")
    arguments = parser.parse_args()
    folder, parts = arguments.folder.absolute(), arguments.only or [""]
    steps = [step for step in STEPS if any(part in step.__name__ for part in parts)]
    if not steps:
        parser.error("no step has that in its name")
    gather(folder / "shared")
    build_image(folder / "image")
    guest = Guest(folder / "image", folder, folder / "shared")
    try:
        guest.boot()
        (user := User(guest)).install_with_pipx()
        passed = sum(passes(step, user) for step in steps)
    finally:
        guest.halt()
    print(f"{passed} passed, {len(steps) - passed} failed")
    sys.exit(passed < len(steps))


if __name__ == "__main__":
    main()
