"""`streamrec transcribe`."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from streamrec.cli.options import CHANNEL, recognition_source_options, suggest_better_model
from streamrec.cli.paths import check_file, path_option
from streamrec.config import Config, ConfigSource, with_settings
from streamrec.errors import ConfigError
from streamrec.files.formats.transcripts import (
    FORMATS,
    SINGLE_RECORDING_FORMATS,
    SUFFIXES,
    text_spool,
)
from streamrec.tools.batch.plan import Job, expected_seconds, plan_jobs

_LIVE = {"is_flag": True, "help": "Run Whisper as the daemon would, not the fastest way."}

ReportProgress = Callable[[int, float | None], None]

log = logging.getLogger(__name__)


@click.command("transcribe")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option(
    "--format",
    type=click.Choice(FORMATS, case_sensitive=False),
    default="text",
    help="Default: by the suffix of --out, or text.",
)
@path_option("--out", "FILE", "Write to this file, instead of to standard output.")
@click.option(
    "--out-dir",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Write a file for each recording here. A folder's tree is mirrored.",
)
@click.option(
    "--skip-existing",
    is_flag=True,
    help="Pass over a recording whose transcript is already there.",
)
@click.option(
    "--jobs",
    type=click.IntRange(0, 1024),
    metavar="N",
    help="Recordings at once; 0 for one on each core. Default: 1.",
)
@click.option("--scheduler", metavar="URL", help="Work on this Dask cluster instead.")
@click.option(
    "--track",
    type=click.IntRange(0, 1024),
    metavar="N",
    help="This sound track of a film, counted from 1. Default: the film's own choice.",
)
@recognition_source_options(live=_LIVE, channel=CHANNEL)
def command(files: tuple[str, ...], out: Path | None, source: ConfigSource, **flags: Any) -> None:
    """Recognise recordings at full speed.

    A FILE may be a recording, a film, or a folder of them. `-` is standard input: any of those
    formats, or raw 16 kHz mono signed 16-bit little-endian.
    """
    config = with_settings(source.load(), {"transcribe": _settings(out, flags)})
    settings, out = config.transcribe, None if out == Path("-") else out
    out_dir = Path(settings.out_dir) if settings.out_dir else None
    if flags["skip_existing"] and not (out or out_dir):
        raise click.UsageError("--skip-existing looks for transcripts; add --out-dir or --out")
    errors: list[str] = []
    jobs = plan_jobs(files, out_dir, SUFFIXES[settings.format], errors.append)
    labelled = [job.source for job in jobs] != [files[0]]
    _check_destination(jobs, settings.format, out, out_dir)
    for error in errors:
        log.error("%s", error)
    if settings.skip_existing:
        jobs = _not_yet_done(jobs, out)
    failures = _run(jobs, config, out, labelled) if jobs else 0
    sys.exit(int(bool(failures or errors)))


def _settings(out: Path | None, flags: dict[str, Any]) -> dict[str, Any]:
    """Return the settings that the flags give. A flag also turns off a setting it contradicts."""
    origin, typed = click.get_current_context().get_parameter_source, ParameterSource.COMMANDLINE
    given = {name: value for name, value in flags.items() if origin(name) is typed}
    if "jobs" in given and given.setdefault("scheduler", ""):
        raise click.UsageError("--jobs is for local cores; leave it out with --scheduler")
    if out and given.setdefault("out_dir", ""):
        raise click.UsageError("give only one of --out and --out-dir")
    if out and out.suffix and "format" not in given:
        formats = {suffix.lower(): name for name, suffix in SUFFIXES.items()}
        if out.suffix.lower() not in formats:
            known = ", ".join(SUFFIXES.values())
            raise ConfigError(f"{out}: its suffix is none of {known}; add --format")
        given["format"] = formats[out.suffix.lower()]
    return given


def _check_destination(
    jobs: list[Job], format: str, out: Path | None, out_dir: Path | None
) -> None:
    if out:
        check_file(out, (Path(job.source) for job in jobs))
    if out_dir:
        out_dir.mkdir(parents=True, exist_ok=True)
    elif len(jobs) > 1 and format in SINGLE_RECORDING_FORMATS:
        raise ConfigError(f"one {format} file holds one recording; add --out-dir DIR")


def _not_yet_done(jobs: list[Job], out: Path | None) -> list[Job]:
    left = [job for job in jobs if not ((target := job.target or out) and target.is_file())]
    if len(left) < len(jobs):
        log.info("%d of %d recordings are done already", len(jobs) - len(left), len(jobs))
    return left


def _run(jobs: list[Job], config: Config, out: Path | None, labelled: bool) -> int:
    """Transcribe the recordings, and return how many failed."""
    from streamrec.tools.batch.running import Batch, save_spool

    suggest_better_model(config)
    piped, scheduler = any(job.is_pipe for job in jobs), config.transcribe.scheduler
    if piped and scheduler:
        raise ConfigError("a cluster cannot read a pipe; name a file, or add --jobs 1")
    processes = 1 if piped else min(len(jobs), config.transcribe.jobs or _cores())
    shared, whole = text_spool() if out else sys.stdout, False
    words_show = not (out or jobs[0].target) and sys.stdout.isatty()
    with _progress(jobs, wanted=not (piped or words_show)) as progress:
        batch = Batch(jobs, config, shared, labelled, progress)
        try:
            if scheduler or processes > 1:
                batch.run_on_workers(processes, scheduler)
            else:
                batch.run_here()
            whole = True
        finally:
            # Ctrl-C is the usual end of a live pipe.
            if out and batch.written and (whole or piped):
                save_spool(shared, out)
    if batch.failures and len(jobs) > 1 and sys.stderr.isatty():
        log.info("%d of %d recordings had a fault", batch.failures, len(jobs))
    return batch.failures


def _cores() -> int:
    from streamrec.training.workers import count_cores

    return count_cores()


@contextmanager
def _progress(jobs: list[Job], wanted: bool) -> Iterator[ReportProgress]:
    """Show a bar that counts seconds of sound, so that its estimate suits files of any length."""
    if not (wanted and sys.stderr.isatty() and log.isEnabledFor(logging.INFO)):
        yield lambda number, seconds: None
        return
    from streamrec.cli.training import progress_bar
    from streamrec.training.progress import Progress, quietly

    expected, heard = expected_seconds(jobs), [0.0] * len(jobs)
    total, done, ended = sum(expected), 0.0, 0

    def tell(number: int, seconds: float | None) -> None:
        nonlocal done, ended
        reached = expected[number] if seconds is None else min(seconds, expected[number])
        done += max(0, reached - heard[number])
        heard[number], ended = max(heard[number], reached), ended + (seconds is None)
        show(Progress(f"{ended} of {len(jobs)} done", done, total))

    with progress_bar(otherwise=quietly) as show:
        yield tell
