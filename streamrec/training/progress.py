"""How long work tells how far it has come."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Progress:
    stage: str
    done: float
    total: float
    """0 if it is not known."""
    log_likelihood: float | None = None
    """Per frame, in the last whole pass."""


Report = Callable[[Progress], None]


def quietly(progress: Progress) -> None:
    """Reports to nobody."""
