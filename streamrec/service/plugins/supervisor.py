"""Keeps each plugin running in a process of its own."""

import logging
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import msgspec

from streamrec.files.storage import state_home
from streamrec.service.plugins.host import HostSettings
from streamrec.service.plugins.loading import PluginSpec
from streamrec.service.plugins.relay import terminal_relay
from streamrec.transport.endpoints import Endpoints

FIRST_DELAY_SECONDS = 0.25
"""The delay before a plugin's first restart. It doubles with each further one."""
MAX_DELAY_SECONDS = 60.0
"""The longest delay. More wastes less CPU on a failing plugin, but starts a mended one later."""
STEADY_SECONDS = 60.0
"""After a plugin has run for this long, its next restart has the first delay again."""
RECOVERED_SECONDS = 5.0
"""A restarted plugin no longer counts as failed once it has run for this long."""
DRAIN_SECONDS = 2.5
"""The time that a stopped plugin gets for its last events. It delays a reload or an exit."""

_MAX_REASON_BYTES = 400
_NICENESS = 5
"""Plugins run at a lower priority than the recognizer, by this much."""
_HOST = [sys.executable, "-P", "-u", "-m", "streamrec.service.plugins.host"]

log = logging.getLogger(__name__)


class Supervisor:
    def __init__(self, endpoints: Endpoints, name: str) -> None:
        self._endpoints, self._name = endpoints, name
        self._plugins: dict[str, _Plugin] = {}

    def prepare(self, specs: list[PluginSpec]) -> Callable[[], None]:
        """Return a function that makes exactly these plugins run, and that cannot fail.

        Nothing changes until it is called. A plugin whose options and file are unchanged is left
        running.
        """
        since = time.time() - 0.001  # Events carry their time to the millisecond.
        plugins = {}
        for spec in specs:
            old = self._plugins.get(spec.name)
            kept = old if old and old.runs(spec) else None
            plugins[spec.name] = kept or _Plugin(spec, self._endpoints, self._name, since)
        return partial(self._arrange, plugins)

    def report(self) -> dict[str, dict[str, Any]]:
        return {name: plugin.report() for name, plugin in self._plugins.items()}

    def failures(self) -> dict[str, str]:
        return {name: each.problem for name, each in self._plugins.items() if each.problem}

    def close(self) -> None:
        self._arrange({})

    def _arrange(self, plugins: dict[str, "_Plugin"]) -> None:
        running = self._plugins.values()
        _stop([each for each in running if each not in plugins.values()])
        for plugin in plugins.values():
            if plugin not in running:
                plugin.start()
        self._plugins = plugins


def _stop(plugins: list["_Plugin"]) -> None:
    for plugin in plugins:
        plugin.request_stop()
    deadline = time.monotonic() + DRAIN_SECONDS
    for plugin in plugins:
        plugin.join(deadline)


def _edited_at(spec: PluginSpec) -> float:
    try:
        return Path(spec.target).stat().st_mtime
    except OSError:
        return 0.0


class _Plugin:
    """One plugin's process, and the thread that restarts it."""

    def __init__(self, spec: PluginSpec, endpoints: Endpoints, name: str, since: float) -> None:
        self._spec, self._edited_at = spec, _edited_at(spec)
        progress = state_home() / "plugins" / endpoints.label / f"{spec.name}.json"
        sockets = endpoints.events, endpoints.replay, endpoints.curve
        settings = HostSettings(spec, *sockets, str(progress), since, log.getEffectiveLevel())
        self._settings = msgspec.json.encode(settings) + b"\n"
        self._reason, self._started_at = "", 0.0
        self._environment = {"STREAMREC_NAME": name, "STREAMREC_CONTROL": endpoints.control}
        self._restarts = 0
        self._last_exit = ""
        self._process: subprocess.Popen[bytes] | None = None
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._keep_running, name=spec.name, daemon=True)
        self._lock = threading.Lock()  # It keeps a stop from coming between a check and a restart.

    def start(self) -> None:
        self._reason_fd = os.memfd_create("streamrec-failure-reason")
        self._spawn()
        self._thread.start()

    def runs(self, spec: PluginSpec) -> bool:
        return spec == self._spec and _edited_at(self._spec) == self._edited_at

    @property
    def problem(self) -> str:
        process = self._process
        runs = process is not None and process.returncode is None
        return (
            "" if runs and time.monotonic() - self._started_at > RECOVERED_SECONDS else self._reason
        )

    def report(self) -> dict[str, Any]:
        process = self._process
        pid = process.pid if process and process.returncode is None else None
        return {
            "state": "running" if pid else "waiting",
            "pid": pid,
            "restarts": self._restarts,
            "last_exit": self._last_exit,
            "problem": self.problem,
        }

    def request_stop(self) -> None:
        with self._lock:
            self._stopping.set()
            self._close_input()

    def join(self, deadline: float) -> None:
        self._thread.join(max(0, deadline - time.monotonic()))
        if self._thread.is_alive() and self._process:
            log.warning("plugin %s did not finish in time, and is killed", self._spec.name)
            self._process.kill()
            self._thread.join()
        os.close(self._reason_fd)

    def _keep_running(self) -> None:
        delay = FIRST_DELAY_SECONDS
        while True:
            began = time.monotonic()
            if self._process:
                status = self._process.wait()
                self._last_exit = f"signal {-status}" if status < 0 else f"status {status}"
            with self._lock:
                self._close_input()
            if self._stopping.is_set():
                return
            reason = os.pread(self._reason_fd, _MAX_REASON_BYTES, 0)
            os.ftruncate(self._reason_fd, 0)
            self._reason = reason.decode(errors="replace") or f"ended with {self._last_exit}"
            if time.monotonic() - began > STEADY_SECONDS:
                delay = FIRST_DELAY_SECONDS
            name = self._spec.name
            log.warning("plugin %s ended (%s); restarting in %g s", name, self._last_exit, delay)
            self._stopping.wait(delay)
            delay = min(2 * delay, MAX_DELAY_SECONDS)
            with self._lock:
                if self._stopping.is_set():
                    return
                self._restarts += 1
                self._spawn()

    def _spawn(self) -> None:
        folder = self._spec.folder if Path(self._spec.folder).is_dir() else None
        self._started_at = time.monotonic()
        try:
            self._process = process = subprocess.Popen(
                [*_HOST, str(self._reason_fd)],
                stdin=subprocess.PIPE,
                stdout=terminal_relay("stdout"),
                stderr=terminal_relay("stderr"),
                pass_fds=[self._reason_fd],
                cwd=folder,
                env=os.environ | self._environment,
                start_new_session=True,
            )
        except OSError as error:
            self._process, self._last_exit = None, error.strerror or "cannot start"
            return
        assert process.stdin
        with suppress(OSError):  # If the process has died already, waiting for it will show that.
            process.stdin.write(self._settings)
            process.stdin.flush()
            niceness = os.getpriority(os.PRIO_PROCESS, 0) + _NICENESS
            os.setpriority(os.PRIO_PROCESS, process.pid, niceness)

    def _close_input(self) -> None:
        if self._process and self._process.stdin:
            with suppress(OSError):
                self._process.stdin.close()
