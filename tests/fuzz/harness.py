"""What a target is, and what counts as a find.

An input is one byte, which chooses among the target's files, and then that file's content.
"""

import contextlib
import signal
import time
import traceback
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from streamrec.errors import StreamrecError

CPU_SECONDS = 2.0
"""For one input of a few kilobytes."""
MODULES = ("languages", "texts", "models", "recordings", "requests", "kernels")


@dataclass
class Target:
    read: Callable[[Path], object]
    """Is given the damaged file, beside sound copies of the others."""
    files: dict[str, str | bytes]
    """The seeds, by their paths in the target's folder."""
    words: str | list[str | bytes] = ""
    """What the format is made of; in one string, spaces part them."""

    def __post_init__(self):
        self.files = {name: _bytes(content) for name, content in self.files.items()}
        words = self.words.split(" ") if isinstance(self.words, str) else self.words
        self.words = [_bytes(word) for word in words if word]


class Maker(NamedTuple):
    make: Callable[[Path], Target]
    quick_runs: int
    """How many damaged inputs `make test` tries."""
    is_compiled: bool
    """Whether it reaches compiled code, and so is run under the sanitizers."""


class Find(NamedTuple):
    place: str
    """The kind of fault, and the package's innermost line. Finds that share it are one."""
    details: str


class TooSlow(BaseException):
    """No `Exception`, since servers turn those into answers."""


_MAKERS: dict[str, Maker] = {}


def target(quick_runs, is_compiled=False):
    """Marks a function that is given an empty folder, and returns a `Target`."""

    def register(make):
        _MAKERS[make.__name__] = Maker(make, quick_runs, is_compiled)
        return make

    return register


def makers():
    """By name. They import the package only when called, so that it can be instrumented first."""
    for module in MODULES:
        import_module(f"fuzz.targets.{module}")
    return _MAKERS


class Bench:
    """A target, with its files laid out in `folder`."""

    def __init__(self, name, folder, cpu_seconds=CPU_SECONDS):
        self.target, self._cpu_seconds = makers()[name].make(folder), cpu_seconds
        self._files = [(folder / file, seed) for file, seed in self.target.files.items()]
        self.seeds = [bytes([number]) + seed for number, (_, seed) in enumerate(self._files)]
        for path, seed in self._files:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(seed)
        self.seconds = 0.0
        """The CPU time of the latest attempt."""

    def read_seeds(self):
        """Each must give a result, or its damaged copies would all be refused at the same line."""
        for path, _ in self._files:
            self.target.read(path)

    def attempt(self, data, cpu_seconds=None):
        """A `Find`, or None for a result or a clear error."""
        path, seed = self._files[data[0] % len(self._files) if data else 0]
        path.write_bytes(data[1:])
        began = time.process_time(), time.thread_time()
        try:
            with _time_limit(cpu_seconds or self._cpu_seconds), warnings.catch_warnings():
                warnings.simplefilter("error", RuntimeWarning, append=True)  # such as an overflow
                self.target.read(path)
        except StreamrecError:
            pass
        except (Exception, TooSlow) as error:
            return _describe(error, path)
        finally:
            # While a timer runs, the process's clock moves only in ticks.
            self.seconds = max(time.process_time() - began[0], time.thread_time() - began[1])
            path.write_bytes(seed)
        return None


@contextlib.contextmanager
def _time_limit(cpu_seconds):
    def interrupt(*_):
        raise TooSlow(f"over {cpu_seconds:.2f} s of CPU")

    before = signal.signal(signal.SIGPROF, interrupt)
    signal.setitimer(signal.ITIMER_PROF, cpu_seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)


def _describe(error, path):
    frames = traceback.extract_tb(error.__traceback__)
    frame = ([f for f in frames if "streamrec/" in f.filename] or frames)[-1]
    # A timer stops a slow function at any of its lines.
    line = frame.name if isinstance(error, TooSlow) else frame.lineno
    place = f"{type(error).__name__} at {frame.filename.rpartition('streamrec/')[2]}:{line}"
    return Find(place, f"reading {path.name}\n{''.join(traceback.format_exception(error))}")


def _bytes(content):
    return content.encode() if isinstance(content, str) else content
