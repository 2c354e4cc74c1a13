import json
import re
import subprocess
import sys

import numpy as np
import pytest
from live import ROOT, streamrec

from streamrec.service import doctor, unit


def analyze(*arguments):
    return subprocess.run(["systemd-analyze", *arguments], capture_output=True, text=True)


def test_install_writes_a_clean_unit_and_starts_it_and_uninstall_undoes_that(room):
    calls = room.recorder("systemctl")
    (config := room.folder / "100% $mine.toml").touch()
    assert streamrec("service", "install", "--config", config).returncode == 0
    start = f'ExecStart={sys.executable} -P -m streamrec run --config "{room.folder}/100%% $$mine'
    assert start in unit.unit_path().read_text()
    verified = analyze("verify", "--recursive-errors=no", unit.unit_path())
    assert (verified.returncode, verified.stdout + verified.stderr) == (0, "")
    assert (unit.unit_path().parent / "default.target.wants" / unit.NAME).exists()

    assert streamrec("service", "uninstall").returncode == 0
    assert not list(unit.unit_path().parent.rglob("*.service"))
    verbs = [json.loads(line)[1] for line in calls.read_text().splitlines()]
    assert verbs == ["daemon-reload", "restart", "stop", "daemon-reload"]


@pytest.mark.parametrize("server", unit.SERVERS)
def test_a_server_gets_a_clean_unit_of_its_own_beside_the_daemons(room, server):
    calls = room.recorder("systemctl")
    (config := room.folder / "config.toml").write_text('hub.rooms = ["ipc:///run/kitchen"]')
    unit.install()
    assert streamrec("service", "install", server, "--config", config).returncode == 0
    path = unit.unit_path().with_name(f"streamrec-{server}.service")
    assert f"-m streamrec {server} --config {config}\n" in path.read_text()
    assert f'"restart", "{path.name}"' in calls.read_text()
    verified = analyze("verify", "--recursive-errors=no", path)
    assert (verified.returncode, verified.stdout + verified.stderr) == (0, "")
    assert unit.uninstall(server)
    assert {each.name for each in path.parent.rglob("*.service")} == {unit.NAME}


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
