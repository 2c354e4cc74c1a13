"""Tests the whole chain, from PortAudio to the unit, and names a remedy for each fault."""

import shlex
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamrec.audio import read_audio
from streamrec.audio.arrays import SAMPLE_RATE, Samples
from streamrec.audio.inputs import SAMPLE, is_device
from streamrec.audio.microphone import Microphone, list_devices
from streamrec.audio.sound_server import is_monitor
from streamrec.config import Config, ConfigSource
from streamrec.errors import AudioError, StreamrecError
from streamrec.files.logs import describe
from streamrec.recognizer import Recognizer
from streamrec.service.install import unit
from streamrec.service.install.systemd import BUS_REMEDY, NO_BUS, UnitState
from streamrec.service.install.trial import record_blocks
from streamrec.service.plugins.loading import find_plugins
from streamrec.service.session import actions_lack_bus
from streamrec.transport import control
from streamrec.transport.endpoints import Endpoints, configured
from streamrec.transport.requests import Answer
from streamrec.transport.subscription import Subscription

SILENT_DB = -80.0
"""A peak below this, relative to full scale, is a muted input rather than a quiet room."""
FAINT_DB = -55.0
"""A peak below this, relative to full scale, is reported as faint."""
CLIPPED_SHARE = 0.002
"""The share of clipped samples that counts as distortion. A single knock stays below it."""
ALIKE_CORRELATION = 0.5
"""The correlation at which two channels count as the same sound. Two microphones in one room reach
it, and a loopback beside a microphone does not."""
_CLIPPING_LEVEL = 0.98
"""A sample above this share of full scale counts as clipped."""
_MIXER = "`pavucontrol` or `alsamixer`"


class Finding(NamedTuple):
    verdict: Literal["ok", "note", "fail"]
    subject: str
    observation: str
    remedy: str = ""


def examine(
    source: ConfigSource, seconds: float, try_typing: Callable[[Config], str]
) -> Iterator[Finding]:
    """Yield each finding as soon as it is made. The microphone is recorded for `seconds`.

    `try_typing` returns the name of a typing tool that works, or raises an error.
    """
    try:
        config = source.load()
        find_plugins(config.plugins, source.file.absolute().parent)
        yield Finding(
            "ok", "settings", str(source.file) if source.file.exists() else "the defaults"
        )
    except StreamrecError as error:
        config = Config()
        yield Finding("fail", "settings", str(error), "mend it; the checks below use the defaults")
    daemon: Answer = {}
    yield from _guarded("daemon", lambda: _check_daemon(configured(source), daemon))
    yield from _guarded("input", lambda: _check_input(config, seconds, daemon))
    yield from _guarded("model", lambda: _check_model(config))
    yield from _check_typing(config, try_typing)
    yield from _guarded("unit", lambda: _check_units(config))


def _guarded(subject: str, check: Callable[[], Iterator[Finding]]) -> Iterator[Finding]:
    try:
        yield from check()
    except (StreamrecError, OSError) as error:
        yield _failure(subject, describe(error))


def _failure(subject: str, message: str, usual_remedy: str = "") -> Finding:
    """Make a finding from an error's message, in which any remedy follows a semicolon."""
    observation, _, remedy = message.partition("; ")
    return Finding("fail", subject, observation, remedy or usual_remedy)


def _check_daemon(endpoints: Endpoints, status: Answer) -> Iterator[Finding]:
    """Check the daemon, and fill in `status` with its answer if it gives one."""
    if not control.is_running(endpoints):
        remedy = "start one with `streamrec run` or `streamrec service install`"
        yield Finding("note", "daemon", f"none on {endpoints.events}", remedy)
        return
    status |= control.request(endpoints, "status")
    with Subscription(endpoints, ["status"]) as subscription:
        publishes = subscription.poll(5) is not None
    if not publishes:
        yield Finding("fail", "daemon", f"nothing comes from {endpoints.events}", "restart it")
    elif status["state"] == "no_audio":
        yield Finding("fail", "daemon", status["detail"], "see the checks of the input below")
    elif status["state"] == "muted":
        yield Finding("note", "daemon", "muted", "`streamrec unmute`")
    else:
        yield Finding("ok", "daemon", f"{status['state']}, on {endpoints.events}")
    if status["history"] and (problem := status["history"]["problem"]):
        yield Finding("fail", "history", problem, f"make room for {status['history']['file']}")
    for name, plugin in status["plugins"].items():
        if plugin["state"] != "running":
            observation = f"{name} ended with {plugin['last_exit']}"
            remedy = plugin.get("problem") or "the daemon's log says why"
            yield Finding("fail", "plugin", observation, remedy)


def _check_input(config: Config, seconds: float, daemon: Answer) -> Iterator[Finding]:
    if not is_device(config.input):
        yield Finding("note", "input", f"`{config.input}` is no microphone, so it is not checked")
        return
    try:
        devices = list_devices()
    except AudioError as error:
        yield _failure("PortAudio", str(error))
        return
    yield Finding("ok", "PortAudio", f"input devices: {len(devices)}")
    microphone = Microphone(config.input, config.audio, config.channel)
    samples, problem = _record(microphone, seconds)
    if not problem:
        yield Finding("ok", "microphone", microphone.description)
        if is_monitor(config.input):
            if judge_level(samples).observation == "silent":
                yield Finding("note", "level", "silent", "play something while this runs")
            return
        yield judge_level(samples)
        if microphone.converter and (covariance := microphone.converter.covariance) is not None:
            yield judge_channels(covariance)
    elif daemon.get("state") == "listening":
        yield Finding("ok", "microphone", f"held by the daemon, at {daemon['level_db']} dB")
    else:
        advice = "plug one in, and see that the sound server runs (`pactl info`)"
        yield _failure("microphone", problem, advice)


def _record(microphone: Microphone, seconds: float) -> tuple[Samples, str]:
    """Return the recorded sound, and the reason if there is none."""
    try:
        return np.concatenate(list(record_blocks(microphone, seconds))), ""
    except AudioError as error:
        return np.empty(0, np.float32), str(error)


def judge_level(samples: Samples) -> Finding:
    peak_db = 20 * np.log10(max(np.abs(samples - samples.mean()).max(), 1e-6))
    clipped = np.mean(np.abs(samples) > _CLIPPING_LEVEL)
    if clipped > CLIPPED_SHARE:
        remedy = f"lower the input volume in {_MIXER}"
        return Finding("fail", "level", f"clipping in {clipped:.1%} of the samples", remedy)
    if peak_db < SILENT_DB:
        remedy = f"unmute it in {_MIXER}, or choose another from `streamrec devices`"
        return Finding("fail", "level", "silent", remedy)
    if peak_db < FAINT_DB:
        remedy = f"if you were speaking, raise the input volume in {_MIXER}"
        return Finding("note", "level", f"faint, with peaks at {peak_db:.0f} dB", remedy)
    return Finding("ok", "level", f"peaks at {peak_db:.0f} dB")


def judge_channels(covariance: NDArray[np.float64]) -> Finding:
    """Judge whether the mixed channels carry the same sound.

    A silent channel counts as different, because it may be a loopback with nothing playing.
    """
    power = covariance.diagonal().clip(1e-12)
    strongest = power.argmax()
    correlation = np.abs(covariance[strongest]) / np.sqrt(power * power[strongest])
    levels_db = 10 * np.log10(power)
    if levels_db[strongest] < SILENT_DB or correlation.min() >= ALIKE_CORRELATION:
        return Finding("ok", "channels", f"{len(power)} alike are mixed")
    levels = ", ".join(f"{n}: {level:.0f} dB" for n, level in enumerate(levels_db, 1))
    remedy = "an interface's loopback would be taken for speech; name your voice's with `--channel`"
    return Finding("note", "channels", f"different sounds are mixed ({levels})", remedy)


def _check_model(config: Config) -> Iterator[Finding]:
    recognizer, sample = Recognizer(config), read_audio(SAMPLE)
    began = time.process_time()
    recognizer.feed(sample)
    recognizer.finish()
    load = (time.process_time() - began) / (len(sample) / SAMPLE_RATE)
    observation = f"{config.model} takes {load:.0%} of a core during speech"
    if load < 1:
        yield Finding("ok", "model", observation)
    else:
        yield Finding(
            "note", "model", observation, "try `--preset fast`, a smaller model or a grammar"
        )


def _check_typing(config: Config, try_typing: Callable[[Config], str]) -> Iterator[Finding]:
    """Check that words can be typed. A failure is only a note, since many daemons never type."""
    try:
        yield Finding("ok", "typing", f"with {try_typing(config)}")
    except StreamrecError as error:
        yield _failure("typing", str(error))._replace(verdict="note")


def _check_units(config: Config) -> Iterator[Finding]:
    installed = [each for each in (unit.DAEMON, *unit.SERVERS) if unit.unit_path(each).exists()]
    if unit.DAEMON not in installed:
        remedy = "`streamrec service install` starts it at each login"
        yield Finding("note", "unit", "not installed", remedy)
    for command in installed:
        finding = _judge_unit(command)
        which = f"{command}: " * (command != unit.DAEMON)
        yield finding._replace(observation=which + finding.observation)
    if installed and actions_lack_bus(config):
        yield Finding("fail", "D-Bus", NO_BUS, BUS_REMEDY)


def _judge_unit(command: str) -> Finding:
    path = unit.unit_path(command)
    install = f"`streamrec service install{f' {command}' * (command != unit.DAEMON)}`"
    text = path.read_text()
    for line in text.splitlines():
        if line.startswith("ExecStart=") and (words := shlex.split(line.partition("=")[2])):
            program = Path(words[0].replace("%%", "%"))
            if program.is_absolute() and not program.exists():
                return Finding("fail", "unit", f"it starts {program}, which is gone", install)
    state = UnitState.of(path.name)
    if state.active in ("", "inactive"):
        observation = "not running" if state.active else "no systemd user session answers"
        return Finding("note", "unit", observation, f"`systemctl --user start {path.stem}`")
    if state.active == "active" and "AF_NETLINK" not in text:
        return Finding("note", "unit", "active, but from an earlier release", install)
    if state.active == "active":
        return Finding("ok", "unit", "active")
    if state.exit_kind == "0":  # Its process has not ended.
        return Finding("note", "unit", state.active)
    remedy = (
        install if state.lacks_namespace else f"mend it, and `systemctl --user restart {path.stem}`"
    )
    return Finding("fail", "unit", state.reason(), remedy)
