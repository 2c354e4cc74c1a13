"""`streamrec inspect`."""

import logging
from pathlib import Path

import click

from streamrec.cli.options import recognition_options
from streamrec.cli.paths import check_file, path_option
from streamrec.config import Config
from streamrec.files.lazy import needs_extra

KINDS = ("png", "svg", "pdf")
DEFAULT_SECONDS = 20
MAX_SECONDS = 120

_TIME = click.FloatRange(0, 1e7)

log = logging.getLogger(__name__)


@click.command("inspect")
@click.argument("file")
@path_option("--out", "PICTURE", "A .png, .svg or .pdf file.", required=True)
@click.option("--start", type=_TIME, default=0, metavar="SECONDS", help="Default: 0.")
@click.option("--end", type=_TIME, metavar="SECONDS", help=f"Default: {DEFAULT_SECONDS} s later.")
@recognition_options
def command(file: str, out: Path, start: float, end: float | None, config: Config) -> None:
    """Draw a recording: spectrum, features, detector and words."""
    kind = out.suffix.lower().lstrip(".")
    if kind not in KINDS:
        raise click.UsageError(f"{out}: end the picture's name in .png, .svg or .pdf")
    until = start + DEFAULT_SECONDS if end is None else end
    if not 0.05 <= until - start <= MAX_SECONDS:
        raise click.UsageError(f"--end must lie from 0.05 to {MAX_SECONDS} s after --start")
    check_file(out, [Path(file)])
    with needs_extra("evaluate"):
        from streamrec.tools.evaluation import picture
    from streamrec.files.storage import atomic_write

    excerpt = picture.read_excerpt(file, start, until)
    figure = picture.draw(excerpt, config, f"{click.format_filename(file)}  ·  {config.model}")
    with atomic_write(out) as output:
        picture.save(figure, output, kind)
    if end is None and excerpt.goes_on:
        log.info("drew %g to %g s; --start and --end choose another part", start, until)
