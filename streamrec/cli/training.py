"""What `train words` and `train phones` share: their options, and the progress bar."""

import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streamrec.cli.options import Command

if TYPE_CHECKING:
    from streamrec.training.schedule import Progress, Report
    from streamrec.training.workers import Workers

# Starting processes takes about a second, which a smaller job never wins back.
MIN_ROWS_FOR_PROCESSES = 200

log = logging.getLogger(__name__)

_FEATURES = ("kind", "cepstra", "energy", "magnitude", "crossings", "deltas", "remove_dc")
_OPTIONS: list[Callable[[Command], Command]] = [
    click.argument("manifest", type=click.Path(path_type=Path)),
    click.option(
        "--out", required=True, type=click.Path(path_type=Path), metavar="DIR", help="The model."
    ),
    click.option("--covariance", type=click.Choice(["diagonal", "full"]), help="Of each Gaussian."),
    click.option("--features", "kind", type=click.Choice(["mfcc", "lpcc"]), help="The cepstra."),
    click.option(
        "--cepstra", type=click.IntRange(2, 19), help="How many, besides c0. Default: 12."
    ),
    click.option("--energy", is_flag=True, help="Add the log energy."),
    click.option("--magnitude", is_flag=True, help="Add the mean magnitude."),
    click.option("--crossings", is_flag=True, help="Add the rate of zero crossings."),
    click.option("--deltas", type=click.IntRange(0, 2), help="Orders of regression. Default: 2."),
    click.option("--remove-dc/--keep-dc", default=True, help="Each frame's offset."),
    click.option(
        "--highest-hz",
        type=click.IntRange(2000, 8000),
        help="The top of the band. Default: what the recordings hold.",
    ),
    click.option("--jobs", type=click.IntRange(1, 1024), help="Local processes. Default: cores."),
    click.option("--scheduler", metavar="URL", help="Work on this Dask cluster instead."),
]


def training_options(function: Command) -> Command:
    for option in reversed(_OPTIONS):
        function = option(function)
    return function


def model_options(flags: dict[str, Any]) -> dict[str, Any]:
    """The flags that were given, with those of the front end gathered under `features`."""
    from streamrec.features.settings import FeatureSettings

    given = {name: value for name, value in flags.items() if value is not None}
    chosen = {name: given.pop(name) for name in (*_FEATURES, "highest_hz") if name in given}
    features: FeatureSettings = FeatureSettings(**chosen)
    return {"features": features, **given}


@contextmanager
def at_work(
    rows: int, jobs: int | None, scheduler: str | None
) -> Iterator[tuple["Report", "Workers"]]:
    from streamrec.training.workers import open_workers

    if jobs and scheduler:
        raise click.UsageError("--jobs is for local cores; leave it out with --scheduler")
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    jobs = jobs or (cores if rows >= MIN_ROWS_FOR_PROCESSES else 1)
    watched = sys.stderr.isatty() and log.isEnabledFor(logging.INFO)
    with open_workers(jobs, scheduler) as workers, _bar() if watched else _lines() as report:
        yield report, workers


@contextmanager
def _bar() -> Iterator["Report"]:
    from rich import progress as rich
    from rich.console import Console

    columns = (
        rich.TextColumn("{task.description:16}"),
        rich.BarColumn(),
        rich.TaskProgressColumn(),
        rich.TimeRemainingColumn(),
        rich.TextColumn("{task.fields[likelihood]}"),
    )
    with rich.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("starting", total=None, likelihood="")

        def show(now: "Progress") -> None:
            if now.total != bar.tasks[0].total:
                bar.reset(task, likelihood="")
            shown: dict[str, Any] = {"description": now.stage, "likelihood": _likelihood(now)}
            bar.update(task, completed=now.done, total=now.total, **shown)

        yield show


@contextmanager
def _lines() -> Iterator["Report"]:
    """For a log file: a line for each pass."""
    shown = None

    def show(now: "Progress") -> None:
        nonlocal shown
        if now.log_likelihood not in (None, shown):
            shown = now.log_likelihood
            log.info("%3d%% %s: %s", 100 * now.done // now.total, now.stage, _likelihood(now))

    yield show


def _likelihood(now: "Progress") -> str:
    return (
        "" if now.log_likelihood is None else f"log-likelihood {now.log_likelihood:.2f} per frame"
    )
