"""Which recordings there are, and where the transcript of each goes."""

import os
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from streamrec.errors import ConfigError
from streamrec.files.suffixes import AUDIO_SUFFIXES

_PROBED_PER_SUFFIX = 20


class Job(NamedTuple):
    source: str
    """As the user would write it; `-` is standard input."""
    target: Path | None = None
    """None for the stream that all share."""

    @property
    def is_pipe(self) -> bool:
        """Then it can be read only once, and only by this process."""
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
    names: Sequence[str], out_dir: Path | None, suffix: str, complain: Callable[[str], None]
) -> list[Job]:
    """A folder stands for all recordings below it, and `out_dir` mirrors its tree."""
    folders = {name for name in names if name != "-" and os.path.isdir(name)}  # noqa: PTH112
    found: list[tuple[str, Path]] = []
    """Each recording, with its place below `out_dir`."""
    for name in names:
        if name not in folders:
            found.append((name, Path("stdin" if name == "-" else Path(name).name or "_")))
            continue
        below = list(_recordings_below(name, complain))
        if not below:
            complain(f"{name}: holds no recording")
        top = Path(os.path.abspath(name)).name if len(folders) > 1 else ""  # noqa: PTH100
        found += [(each, Path(top, Path(each).relative_to(name))) for each in below]
    if not out_dir:
        return [Job(source) for source, _ in found]
    # In a folder, a film and its sound track often differ only in their suffix, and then keep it.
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


def _recordings_below(top: str, complain: Callable[[str], None]) -> Iterator[str]:
    """By their suffixes, in order of name. Links are followed, but into no folder twice."""
    seen = set()
    for folder, inner, files in os.walk(
        top, onerror=lambda error: complain(f"{error.filename}: {error.strerror}"), followlinks=True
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
    """For a progress bar. The first few files of each kind tell how long a byte of it lasts."""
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
