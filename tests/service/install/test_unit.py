import os
import re
import socket
import subprocess
import sys

import numpy as np
import pytest
from live import ROOT, streamrec

from streamrec.config import Config, with_settings
from streamrec.errors import ModelError, StreamrecError
from streamrec.files.lazy import needs_extra
from streamrec.service import notify
from streamrec.service import session as desktop
from streamrec.service.install import doctor, unit

MANAGER = """#!/bin/sh
echo "$2" >> {folder}/verbs
grep -qs '{fails_with}' {unit} || {{
    [ "$2" != show ] || printf 'ActiveState=active\\nStatusText=listening\\n'
    exit 0
}}
[ "$2" != show ] || printf 'ActiveState=failed\\nExecMainCode=1\\n{failure}\\n'
[ "$2" != restart ]
"""


def manager(room, fails_with="no such line", failure=""):
    """Plays `systemctl`, which cannot start a unit that holds this. Returns what it is told."""
    script = MANAGER.format(
        folder=room.folder, unit=unit.unit_path(), fails_with=fails_with, failure=failure
    )
    (path := room.folder / "bin" / "systemctl").write_text(script)
    path.chmod(0o755)
    verbs = room.folder / "verbs"
    return lambda: [
        verb for verb in verbs.read_text().split() if verb not in ("show", "reset-failed")
    ]


def analyze(*arguments):
    return subprocess.run(["systemd-analyze", *arguments], capture_output=True, text=True)


@pytest.mark.slow
def test_install_writes_a_clean_unit_and_starts_it_and_uninstall_undoes_that(room):
    verbs = manager(room)
    (config := room.folder / "100% $mine.toml").touch()
    assert streamrec("service", "install", "--config", config).returncode == 0
    start = f'ExecStart={sys.executable} -P -m streamrec run --config "{room.folder}/100%% $$mine'
    assert start in unit.unit_path().read_text()
    verified = analyze("verify", "--recursive-errors=no", unit.unit_path())
    assert (verified.returncode, verified.stdout + verified.stderr) == (0, "")
    assert (unit.unit_path().parent / "default.target.wants" / unit.NAME).exists()

    assert streamrec("service", "uninstall").returncode == 0
    assert not list(unit.unit_path().parent.rglob("*.service"))
    assert verbs() == ["daemon-reload", "restart", "stop", "daemon-reload"]


@pytest.mark.slow
@pytest.mark.parametrize("server", unit.SERVERS)
def test_a_server_gets_a_clean_unit_of_its_own_beside_the_daemons(room, server):
    verbs = manager(room)
    (config := room.folder / "config.toml").write_text('hub.rooms = ["ipc:///run/kitchen"]')
    unit.install()
    assert streamrec("service", "install", server, "--config", config).returncode == 0
    path = unit.unit_path().with_name(f"streamrec-{server}.service")
    assert f"-m streamrec {server} --config {config}\n" in path.read_text()
    assert verbs().count("restart") == 2
    verified = analyze("verify", "--recursive-errors=no", path)
    assert (verified.returncode, verified.stdout + verified.stderr) == (0, "")
    assert unit.uninstall(server)
    assert {each.name for each in path.parent.rglob("*.service")} == {unit.NAME}


def test_where_user_namespaces_are_restricted_the_rest_of_the_sandbox_is_installed(room):
    manager(room, fails_with="^PrivateUsers", failure="ExecMainStatus=217")
    assert unit.install() == (True, False, "listening")
    text = unit.unit_path().read_text()
    assert not re.search("(?m)^(Protect|Private|Capability)", text)
    assert "SystemCallFilter=@system-service" in text
    verified = analyze("verify", "--recursive-errors=no", unit.unit_path())
    assert (verified.returncode, verified.stdout + verified.stderr) == (0, "")


def test_with_no_manager_to_try_it_the_restriction_is_found_out_too(room):
    for name in ("systemctl", "unshare"):
        room.tool(name, "raise SystemExit(1)")
    assert unit.install() == (False, False, "")
    assert "PrivateUsers" not in unit.unit_path().read_text()


def test_an_install_that_fails_says_why_and_leaves_what_was_there(room):
    verbs = manager(room, fails_with="wrong.toml", failure="StatusText=failed: no such model")
    with pytest.raises(StreamrecError, match="nothing was changed: no such model"):
        unit.install(room.folder / "wrong.toml")
    assert not list(unit.unit_path().parent.rglob("*.service"))
    unit.install()
    with pytest.raises(StreamrecError):
        unit.install(room.folder / "wrong.toml")
    assert unit.unit_path().read_text() == unit.unit_text()
    assert verbs()[-1] == "start"


@pytest.mark.slow
def test_the_manager_is_told_why_it_failed_and_whether_to_try_again(room):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(address := str(room.folder / "notify"))
        done = streamrec("run", "--model", room.folder, env=os.environ | {"NOTIFY_SOCKET": address})
        assert done.returncode == 2
        assert listener.recv(999) == b"STOPPING=1"
        assert re.match(b"STATUS=failed: .* holds no model", listener.recv(999))
    with pytest.raises(StreamrecError) as missing, needs_extra("whisper"):
        raise ModuleNotFoundError
    errors = (ModelError(), missing.value, StreamrecError("in use"), OSError(28, "No space"))
    assert [notify.report_failure(address, error) for error in errors] == [2, 2, 75, 75]


def test_actions_are_told_of_a_missing_bus_and_find_the_users_own_programs(
    room, monkeypatch, caplog
):
    monkeypatch.setenv("STREAMREC_SANDBOXED", "1")
    monkeypatch.setenv("PATH", "/usr/bin")
    config = with_settings(Config(), {"plugins": {"lamp": {"use": "actions"}}})
    assert (desktop.actions_lack_bus(config), desktop.actions_lack_bus(Config())) == (True, False)
    assert "--wait" not in desktop.outside_sandbox(["true"])
    assert "install dbus-user-session" in caplog.text
    with socket.socket(socket.AF_UNIX) as bus:
        bus.bind(str(room.folder / "run" / "bus"))
    line = desktop.outside_sandbox(["streamrec"])
    assert ("--wait" in line, os.access(line[-1], os.X_OK)) == (True, True)
    assert not desktop.actions_lack_bus(config)


def test_a_hub_without_rooms_is_not_installed(room):
    done = streamrec("service", "install", "hub")
    assert (done.returncode, "hub.rooms" in done.stderr) == (2, True)
    assert not unit.unit_path("hub").exists()


def test_without_a_user_manager_install_says_when_it_will_start(room):
    room.tool("systemctl", "raise SystemExit(1)")
    done = streamrec("service", "install")
    assert done.returncode == 0
    assert "next login" in done.stderr


def test_the_unit_is_hardened():
    report = analyze("security", "--offline=true", ROOT / "systemd" / unit.NAME).stdout
    assert float(re.search(r"exposure level for \S+ (\d+\.\d)", report)[1]) < 3.5


@pytest.mark.parametrize(
    ("gain", "verdict", "observation"),
    [(0, "fail", "silent"), (1e-3, "note", "faint"), (0.3, "ok", "-10 dB"), (2, "fail", "clip")],
)
def test_doctor_judges_the_level(gain, verdict, observation):
    finding = doctor.judge_level((gain * np.sin(np.arange(16000))).clip(-1, 1))
    assert finding.verdict == verdict
    assert observation in finding.observation
