"""Progress reports of long-running work."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Progress:
    stage: str
    done: float
    total: float
    """The amount of work in all, or 0 if it is not known."""
    log_likelihood: float | None = None
    """The log-likelihood per frame in the last complete pass."""


Report = Callable[[Progress], None]


def quietly(progress: Progress) -> None:
    """Discard a progress report."""
