import re
import subprocess
import sys

import pytest
from live import ROOT, streamrec

from streamrec.cli.program import TASKS

COMMANDS = sorted(
    path.stem.replace("_", "-") for path in (ROOT / "streamrec/cli/commands").glob("[!_]*.py")
)


def test_every_command_belongs_to_exactly_one_task():
    assert sorted(name for names in TASKS.values() for name in names) == COMMANDS


def test_help_shows_each_command_under_its_task_with_a_whole_sentence():
    text = streamrec("--help").stdout
    sections = dict(re.findall(r"(?m)^(\w[\w ]*):\n((?: .*\n)+)", text))
    del sections["Options"]
    shown = {task: tuple(re.findall(r"(?m)^  (\S+) +\w", rows)) for task, rows in sections.items()}
    assert shown == TASKS
    assert "..." not in "".join(sections.values())


@pytest.mark.parametrize("name", ["run", "tail", "transcribe"])
def test_running_a_command_imports_no_other(name):
    probe = "import atexit, sys, streamrec.cli; atexit.register(lambda: print(*sys.modules))"
    line = [sys.executable, "-c", f"{probe}; streamrec.cli.main()", name, "--help"]
    printed = subprocess.check_output(line, text=True)
    assert re.findall(r"streamrec\.cli\.commands\.(\w+)", printed) == [name]
