"""What must hold under a real manager. Each step starts with no unit installed."""

import json
import time

from guest import HOME, PIPEWIRE, UID, eventually
from user import CONFIG, SERVERS, UNITS, VENV, User

STEPS = []

ACTIONS = """
[[plugins.actions.rules]]
phrase = "go forward"
run = ["cp", "/proc/self/status", "~/action"]
[[plugins.actions.rules]]
phrase = "forward"
run = ["streamrec", "mute", "--while", "--", "touch", "~/answered"]
"""
TCP = 'endpoint = "tcp://127.0.0.1:5555"'
THREE_RESTARTS_SECONDS = 7
DESCRIBE = """
import socket
with socket.create_connection(("127.0.0.1", 10300)) as server:
    server.sendall(b'{"type": "describe"}\\n')
    print(server.makefile().readline())
"""
LIST_MODELS = """
from urllib.request import urlopen
print(urlopen("http://127.0.0.1:2700/v1/models").read().decode())
"""


def step(function):
    STEPS.append(function)
    return function


def listening(user: User, settings: str = "") -> str:
    """Returns all that the install printed."""
    user.configure(settings)
    done = user.streamrec("service", "install")
    user.await_state("listening")
    return done.stdout + done.stderr


def acts(user: User) -> None:
    user.guest.run("rm", "-f", "action", "answered")
    user.say()
    eventually(lambda: user.has("action") and user.has("answered"), 30)
    assert "NoNewPrivs:\t0" in eventually(lambda: user.guest.ask("cat", "action"))


def own_file(user: User, name: str) -> str:
    return user.guest.ask("cat", f"/proc/{user.unit('MainPID')}/{name}", root=True)


def comes_back_after(user: User, signal: str, name: str = "streamrec") -> None:
    before = user.unit("MainPID", name)
    user.systemctl("kill", "--kill-whom=main", f"--signal={signal}", name)
    eventually(lambda: user.unit("MainPID", name) not in (before, "0"))
    eventually(lambda: user.unit("ActiveState", name) == "active")


def stays_down(user: User) -> None:
    user.systemctl("restart", "streamrec", check=False)
    eventually(lambda: user.unit("ActiveState") == "failed", 30)
    last = user.unit("InvocationID")
    time.sleep(THREE_RESTARTS_SECONDS)
    assert (user.unit("ActiveState"), user.unit("InvocationID")) == ("failed", last)


@step
def speech_reaches_a_plugin_and_an_action_from_inside_the_sandbox(user: User):
    assert "warning" not in listening(user, ACTIONS)
    assert "Seccomp:\t2" in own_file(user, "status")
    assert own_file(user, "uid_map").split() == [str(UID), str(UID), "1"]
    acts(user)
    eventually(lambda: "forward" in user.guest.ask("cat", "heard.log"))
    assert "ok    unit       active" in user.streamrec("doctor", check=False).stdout


@step
def a_reload_takes_new_settings_in_the_same_process(user: User):
    listening(user)
    before = user.unit("MainPID")
    user.configure("history.enabled = true")
    user.systemctl("reload", "streamrec")
    eventually(lambda: user.status()["history"])
    assert user.unit("MainPID") == before
    user.is_heard()


@step
def a_tcp_endpoint_is_served(user: User):
    listening(user, TCP)
    user.is_heard()
    followed = user.guest.ask("timeout", 10, "streamrec", "tail", "--since=1m", "--set", TCP)
    assert "forward" in followed


@step
def it_comes_back_after_a_crash_and_after_a_hang(user: User):
    listening(user)
    comes_back_after(user, "SIGKILL")
    comes_back_after(user, "SIGSTOP")
    assert "Watchdog timeout" in user.journal()
    user.await_state("listening")
    user.is_heard()
    assert len(user.recorders()) == 1


@step
def a_missing_model_or_library_is_not_tried_again(user: User):
    listening(user)
    for pattern, folder, reason in (
        ("*/pocketsphinx", VENV, "the built-in model is missing"),
        ("*/libportaudio.so.2.*", "/usr/lib", "PortAudio is missing"),
        ("*/site-packages/zmq", VENV, None),  # and so `doctor` cannot run either
        ("*/site-packages/streamrec", VENV, None),
    ):
        with user.without(pattern, folder):
            stays_down(user)
            if reason:
                report = user.streamrec("doctor", check=False).stdout
                assert f"fail  unit       {reason}" in report, report


@step
def a_fault_that_passes_is_outlasted(user: User):
    listening(user, TCP)
    user.systemctl("stop", "streamrec")
    user.guest.run("systemd-run", "--user", "--unit=rival", "python3", "-m", "http.server", 5555)
    eventually(lambda: ":15B3 " in user.guest.ask("cat", "/proc/net/tcp"))
    user.systemctl("start", "streamrec", check=False)
    eventually(lambda: int(user.unit("NRestarts")) >= 2)
    user.systemctl("stop", "rival")
    user.await_state("listening")


@step
def an_install_that_fails_says_why_and_changes_nothing(user: User):
    def refusal(*options):
        done = user.streamrec("service", "install", *options, check=False)
        assert done.returncode == 1
        return done.stderr

    with user.without("*/libportaudio.so.2.*", "/usr/lib"):
        assert "install libportaudio2" in refusal()
    user.guest.write("wrong.toml", f'model = "{HOME}/.config"')
    assert "holds no model" in refusal("--config", "wrong.toml")
    assert user.guest.ask("find", UNITS, "-name", "streamrec*") == ""
    assert user.unit("ActiveState") == "inactive"

    listening(user)
    assert "holds no model" in refusal("--config", "wrong.toml")
    user.await_state("listening")
    assert user.status()["config"] == CONFIG


@step
def only_unmute_opens_a_muted_microphone_and_a_reboot_starts_the_service(user: User):
    listening(user)
    user.streamrec("mute")
    user.systemctl("restart", "streamrec")
    user.await_state("muted")
    user.guest.reboot()
    user.await_state("muted")
    user.plug_in("headset")
    assert "it is muted" in user.streamrec("service", "install").stderr
    assert user.recorders() == []
    user.streamrec("unmute")
    user.guest.reboot()
    user.plug_in("headset")
    user.await_input("from headset$")
    user.is_heard()


@step
def the_servers_run_side_by_side_and_outlast_a_crash_and_a_reboot(user: User):
    listening(user, TCP)
    user.guest.write(
        "hub.toml", 'endpoint = "tcp://127.0.0.1:5556"\nhub.rooms = ["tcp://127.0.0.1:5555"]'
    )
    hub = ["--config", "hub.toml"]
    for server in SERVERS:
        user.streamrec("service", "install", server, *hub * (server == "hub"))
        comes_back_after(user, "SIGKILL", f"streamrec-{server}")
    user.guest.reboot()
    user.plug_in("headset")
    for server in SERVERS:
        name = f"streamrec-{server}"
        eventually(lambda name=name: user.unit("ActiveState", name) == "active")
        user.systemctl("reload", name)
    began = time.monotonic()
    assert json.loads(user.guest.ask("python3", "-c", DESCRIBE))["type"] == "info"
    assert json.loads(user.guest.ask("python3", "-c", LIST_MODELS))["data"]
    user.await_input("from headset$")
    user.is_heard()
    assert "forward" in user.guest.ask("timeout", 10, "streamrec", "tail", "--since=1m", *hub)
    time.sleep(max(0, began + 35 - time.monotonic()))  # longer than the watchdog waits
    for name in (f"streamrec-{server}" for server in SERVERS):
        assert (user.unit("ActiveState", name), user.unit("NRestarts", name)) == ("active", "0")


@step
def the_unit_of_a_release_still_works_and_tells_what_it_bars(user: User):
    released = user.guest.ask("cat", "/mnt/released.service")
    start = f"{VENV}/bin/python -P -m streamrec"
    user.guest.write(
        f"{UNITS}/streamrec.service", released.replace("/usr/bin/env streamrec", start)
    )
    user.configure(ACTIONS)
    user.systemctl("enable", "--now", "streamrec")
    user.await_state("listening")
    acts(user)
    assert "from an earlier release" in user.streamrec("doctor", check=False).stdout
    with user.without("*/pocketsphinx", VENV):
        stays_down(user)
    user.configure(TCP)
    stays_down(user)
    assert "run `streamrec service install` again" in user.unit("StatusText")
    listening(user, TCP)


@step
def it_installs_where_user_namespaces_are_restricted(user: User):
    limits = "/etc/systemd/system/user@.service.d/limits.conf"
    user.guest.write(limits, "[Service]\nRestrictNamespaces=~user\n", root=True)
    try:
        listening(user)
        user.guest.reboot()
        eventually(lambda: user.unit("ActiveState") == "failed")
        assert "cannot set up its sandbox" in user.streamrec("doctor", check=False).stdout
        user.start_afresh()
        assert "namespaces are restricted" in listening(user)
        assert "Seccomp:\t2" in own_file(user, "status")
        user.is_heard()
    finally:
        user.guest.run("rm", limits, root=True)
        user.guest.reboot()


@step
def a_missing_d_bus_is_named_and_actions_still_start(user: User):
    try:
        with user.without("*/user/dbus.socket", "/usr/lib/systemd"):
            user.guest.reboot()
        user.start_afresh()
        assert "install dbus-user-session" in listening(user, ACTIONS)
        assert "fail  D-Bus" in user.streamrec("doctor", check=False).stdout
        acts(user)
        assert "no D-Bus for your user" in user.journal()
    finally:
        user.guest.reboot()


def goes_back_to_its_microphone(user: User, sockets: list[str], services: list[str]) -> None:
    """The chosen one is the last to appear after a restart, and a bare card is always there."""

    def restart_the_server():
        user.systemctl("stop", *sockets, *services)
        user.await_state("no_audio")
        time.sleep(3)
        assert user.status()["state"] == "no_audio"
        user.systemctl("start", *sockets, *services)
        user.plug_in("webcam")

    user.guest.write(f"{HOME}/.asoundrc", "pcm.!sysdefault { type null }\n")
    listening(user)
    user.await_input("from headset$")
    user.is_heard()
    restart_the_server()
    user.await_input("from webcam$")
    user.plug_in("headset")
    user.await_input("from headset$")
    user.is_heard()

    user.guest.run("pactl", "set-default-source", "webcam")
    user.await_input("from webcam$")
    listening(user, 'input = "headset"')
    restart_the_server()
    time.sleep(3)
    assert (user.status()["state"], user.recorders()) == ("no_audio", [])
    user.plug_in("headset")
    user.await_input("^headset ")
    user.is_heard()

    user.guest.run("pactl", "set-default-sink", "webcam_in")
    listening(user, 'input = "system"')
    user.is_heard("webcam")


@step
def with_pulseaudio_it_goes_back_to_its_microphone(user: User):
    goes_back_to_its_microphone(user, ["pulseaudio.socket"], ["pulseaudio"])


@step
def with_pipewire_it_goes_back_to_its_microphone(user: User):
    apt = ["apt-get", "install", "-qy", "--no-install-recommends", "--no-download"]
    user.guest.run(*apt, *PIPEWIRE, root=True)
    user.guest.reboot()
    user.start_afresh()
    assert "PipeWire" in user.guest.ask("pactl", "info")
    sockets = ["pipewire.socket", "pipewire-pulse.socket"]
    goes_back_to_its_microphone(user, sockets, ["pipewire", "pipewire-pulse", "wireplumber"])


@step
def uninstall_leaves_no_process_and_no_unit_but_the_settings(user: User):
    listening(user)
    user.streamrec("service", "uninstall")
    assert (user.status(), user.recorders()) == ({}, [])
    user.guest.reboot()
    assert (user.unit("LoadState"), user.status()) == ("not-found", {})
    assert user.has(CONFIG)
