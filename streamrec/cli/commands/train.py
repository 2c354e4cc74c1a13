"""`streamrec train`"""

import importlib
from pathlib import Path
from typing import Any

import click

from streamrec.cli.training import at_work, model_options, training_options


class _Trainers(click.Group):
    """Also offers the `command` of each module `streamrec.cli.train_NAME`, as NAME."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        modules = sorted(Path(__file__).parents[1].glob("train_*.py"))
        return [*self.commands, *(module.stem.removeprefix("train_") for module in modules)]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in self.commands or cmd_name not in self.list_commands(ctx):
            return self.commands.get(cmd_name)
        return importlib.import_module(f"streamrec.cli.train_{cmd_name}").command


@click.group("train", cls=_Trainers)
def command() -> None:
    """Train a model on your own recordings or text."""


@command.command()
@click.option("--states", type=click.IntRange(1, 40), help="Default: by each word's length.")
@click.option("--mixtures", type=click.IntRange(1, 64), help="Default: by the number of takes.")
@click.option("--codebook", type=click.IntRange(2, 1024), help="Discrete models, with this size.")
@click.option("--topology", type=click.Choice(["skip", "left-right", "free"]), help="Of each word.")
@click.option("--start", type=click.Choice(["kmeans", "bees"]), help="Finds the start values.")
@click.option("--augment/--no-augment", default=True, help="Learn from varied copies too.")
@click.option("--cross-validate", is_flag=True, help="Pick states and mixtures on held-out takes.")
@click.option("--fresh", is_flag=True, help="Reuse no word of a model that is already in --out.")
@training_options
def words(
    manifest: Path, out: Path, jobs: int | None, scheduler: str | None, fresh: bool, **flags: Any
) -> None:
    """One HMM per word, from about five takes of each.

    MANIFEST is a table with the columns path and text, or a folder with a sub-folder of
    recordings for each word. Of several choices, the first is the default.
    """
    from streamrec.manifest import read_manifest
    from streamrec.training.options import WordOptions
    from streamrec.training.words import train_words

    if flags["codebook"] and (flags["mixtures"] or flags["covariance"]):
        raise click.UsageError(
            "--codebook uses no Gaussians; leave out --mixtures and --covariance"
        )
    rows, options = read_manifest(manifest), WordOptions(**model_options(flags))
    with at_work(len(rows), jobs, scheduler) as (progress, workers):
        train_words(rows, out, options, progress, workers, fresh)


@command.command()
@click.option(
    "--dictionary",
    required=True,
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Pronunciations, in any set of phones.",
)
@click.option("--states", type=click.IntRange(1, 8), help="Of each phone. Default: 3.")
@click.option("--mixtures", type=click.IntRange(1, 64), help="The most in a state. Default: 8.")
@click.option("--topology", type=click.Choice(["left-right", "skip"]), help="Of each phone.")
@click.option("--triphones/--monophones", default=True, help="Whether context counts.")
@click.option("--iterations", type=click.IntRange(1, 50), help="Passes in each stage. Default: 4.")
@training_options
def phones(
    manifest: Path,
    dictionary: Path,
    out: Path,
    jobs: int | None,
    scheduler: str | None,
    **flags: Any,
) -> None:
    """Phone HMMs in context, from recordings and their texts.

    MANIFEST is a table with the columns path and text. Time labels are used where a column
    `labels` names them, or where a .TextGrid or .lab file lies beside the recording. Of several
    choices, the first is the default.
    """
    from streamrec.manifest import read_manifest
    from streamrec.training.options import PhoneOptions
    from streamrec.training.phones import train_phones

    rows, options = read_manifest(manifest), PhoneOptions(**model_options(flags))
    with at_work(len(rows), jobs, scheduler) as (progress, workers):
        train_phones(rows, dictionary, out, options, progress, workers)
