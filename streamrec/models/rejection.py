"""How well speech must fit a command to be taken for it, on each kind of model's own scale."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Rejection:
    """All in nats. `listening/contest.py` defines the misfit, which is per frame."""

    command_misfit: float
    """Of a one-word command that is as likely other talk as not."""
    wake_misfit: float
    """The same for a wake phrase, which has all day to be mistaken."""
    spread: float
    """The further misfit that makes the odds e times worse."""
    background_penalty: float
    """For each symbol of the background, which would otherwise fit anything too well."""
    background_beam: float
    scouting_penalty: float
    """The same for the cheap first pass. Higher finds more candidates for a wake phrase."""
    scouting_beam: float


GAUSSIAN = Rejection(
    command_misfit=5.0,
    wake_misfit=4.5,
    spread=0.5,
    background_penalty=8.0,
    background_beam=40.0,
    scouting_penalty=40.0,
    scouting_beam=80.0,
)

CTC = Rejection(
    command_misfit=1.5,
    wake_misfit=1.0,
    spread=0.3,
    background_penalty=0.5,
    background_beam=10.0,
    scouting_penalty=3.0,
    scouting_beam=20.0,
)
