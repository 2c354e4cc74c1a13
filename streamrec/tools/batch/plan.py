"""Finds the recordings, and decides where the transcript of each goes."""

import os
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from streamrec.errors import ConfigError
from streamrec.files.suffixes import AUDIO_SUFFIXES

_PROBED_PER_SUFFIX = 20
"""How many files with each suffix are opened to estimate the lengths of the rest."""


class Job(NamedTuple):
    source: str
    """The path as the user would write it, or `-` for standard input."""
    target: Path | None = None
    """The transcript's file, or None for the stream that all jobs share."""

    @property
    def is_pipe(self) -> bool:
        """Whether it is a pipe, which can be read only once and only by this process."""
        return self.source == "-" or (
            os.path.exists(self.source) and not os.path.isfile(self.source)  # noqa: PTH110, PTH113
        )

    @property
    def size(self) -> int:
        try:
            return Path(self.source).stat().st_size
        except OSError:
            return 0


def plan_jobs(
    names: Sequence[str], out_dir: Path | None, suffix: str, on_error: Callable[[str], None]
) -> list[Job]:
    """Make a job of each recording. A folder stands for all below it, mirrored in `out_dir`."""
    folders = {name for name in names if name != "-" and os.path.isdir(name)}  # noqa: PTH112
    found: list[tuple[str, Path]] = []
    """Each recording, with its relative path below `out_dir`."""
    for name in names:
        if name not in folders:
            found.append((name, Path("stdin" if name == "-" else Path(name).name or "_")))
            continue
        below = list(_recordings_below(name, on_error))
        if not below:
            on_error(f"{name}: holds no recording")
        top = Path(os.path.abspath(name)).name if len(folders) > 1 else ""  # noqa: PTH100
        found += [(each, Path(top, Path(each).relative_to(name))) for each in below]
    if not out_dir:
        return [Job(source) for source, _ in found]
    # Files in a folder that differ only in their suffix, as a film and its sound, keep it.
    named, stems = set(names), Counter(place.with_suffix(suffix) for _, place in found)
    places = [
        place.with_name(place.name + suffix)
        if source not in named and stems[place.with_suffix(suffix)] > 1
        else place.with_suffix(suffix)
        for source, place in found
    ]
    for place, count in Counter(places).most_common(1):
        if count > 1:
            raise ConfigError(f"{count} files would all be written to {place}")
    return [Job(source, out_dir / place) for (source, _), place in zip(found, places, strict=True)]


def _recordings_below(top: str, on_error: Callable[[str], None]) -> Iterator[str]:
    """Find recordings by suffix, in order of name. Links are followed, but no folder twice."""
    seen = set()
    for folder, inner, files in os.walk(
        top, onerror=lambda error: on_error(f"{error.filename}: {error.strerror}"), followlinks=True
    ):
        if (real := os.path.realpath(folder)) in seen:
            inner.clear()
            continue
        seen.add(real)
        inner[:] = sorted(name for name in inner if not name.startswith("."))
        for name in sorted(files):
            if not name.startswith(".") and name.lower().endswith(AUDIO_SUFFIXES):
                job = Job(str(Path(folder, name)))
                yield from () if job.is_pipe else (job.source,)


def expected_seconds(jobs: Sequence[Job]) -> list[float]:
    """Estimate each job's length for a progress bar, from the first few files of its kind."""
    from streamrec.audio.duration import estimated_seconds

    probed: dict[str, list[tuple[float, int]]] = defaultdict(list)
    lengths = []
    for job in jobs:
        known = probed[Path(job.source).suffix.lower()]
        if len(known) < _PROBED_PER_SUFFIX:
            lengths.append(estimated_seconds(Path(job.source)) or 0)
            known += [(lengths[-1], job.size)] if lengths[-1] else []
        else:
            seconds, size = map(sum, zip(*known, strict=True))
            lengths.append(job.size * seconds / max(1, size))
    return lengths
