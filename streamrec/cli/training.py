"""The options that `train words` and `train phones` share, and the progress bar of long work."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from streamrec.cli.options import Command
from streamrec.cli.paths import PATH, path_option

if TYPE_CHECKING:
    from streamrec.training.progress import Progress, Report
    from streamrec.training.workers import Workers

MIN_ROWS_FOR_PROCESSES = 200
"""A smaller job uses one process, because it would never win back the second that it takes to start
more of them."""

log = logging.getLogger(__name__)

_FEATURES = ("kind", "cepstra", "energy", "magnitude", "crossings", "deltas", "remove_dc")
_OPTIONS: list[Callable[[Command], Command]] = [
    click.argument("manifest", type=PATH),
    path_option("--out", "DIR", "The model.", required=True),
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


def trainer(flags: dict[str, Any]) -> Callable[..., object]:
    """Return `train_phones` if the flags are its own, or else `train_words`, with its options.

    The function takes the rows and the folder, and any further arguments by keyword.
    """
    from streamrec.features.settings import FeatureSettings
    from streamrec.training.options import PhoneOptions, WordOptions

    given = {name: value for name, value in flags.items() if value is not None}
    chosen = {name: given.pop(name) for name in (*_FEATURES, "highest_hz") if name in given}
    given["features"] = FeatureSettings(**chosen)
    if "dictionary" in flags:
        from streamrec.training.phones import train_phones

        dictionary = given.pop("dictionary", None)
        options = PhoneOptions(**given)
        return lambda rows, out, **how: train_phones(rows, dictionary, out, options, **how)
    from streamrec.training.words import train_words

    return partial(train_words, fresh=given.pop("fresh", False), options=WordOptions(**given))


@contextmanager
def at_work(
    rows: int, jobs: int | None, scheduler: str | None
) -> Iterator[tuple["Report", "Workers"]]:
    from streamrec.training.workers import open_workers

    if jobs and scheduler:
        raise click.UsageError("--jobs is for local cores; leave it out with --scheduler")
    from streamrec.training.workers import count_cores

    cores = count_cores()
    jobs = jobs or (cores if rows >= MIN_ROWS_FOR_PROCESSES else 1)
    with open_workers(jobs, scheduler) as workers, progress_bar(otherwise=_lines()) as report:
        yield report, workers


@contextmanager
def progress_bar(otherwise: "Report") -> Iterator["Report"]:
    """Provide a progress bar, or `otherwise` if there is no terminal or the log is quiet."""
    if not (sys.stderr.isatty() and log.isEnabledFor(logging.INFO)):
        yield otherwise
        return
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
            if now.total != (bar.tasks[0].total or 0) or now.done < bar.tasks[0].completed:
                bar.reset(task, likelihood="")
            shown: dict[str, Any] = {"description": now.stage, "likelihood": _likelihood(now)}
            bar.update(task, completed=now.done, total=now.total or None, **shown)

        yield show


def _lines() -> "Report":
    """Return a reporter for a log file, which writes a line for each pass."""
    shown = None

    def show(now: "Progress") -> None:
        nonlocal shown
        if now.log_likelihood not in (None, shown):
            shown = now.log_likelihood
            log.info("%3d%% %s: %s", 100 * now.done // now.total, now.stage, _likelihood(now))

    return show


def _likelihood(now: "Progress") -> str:
    nats = now.log_likelihood
    return "" if nats is None else f"log-likelihood {nats:.2f} per frame"
