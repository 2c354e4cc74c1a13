"""`streamrec evaluate`."""

import sys
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streamrec.cli.options import recognition_options
from streamrec.cli.outputs import check_file, save_text
from streamrec.cli.training import at_work, model_options
from streamrec.config import Config, with_settings
from streamrec.lazy import needs_extra

if TYPE_CHECKING:
    from streamrec.evaluation.running import Train
    from streamrec.training.workers import Workers


@click.command("evaluate")
@click.argument("manifest", type=click.Path(path_type=Path))
@click.argument("flags", nargs=-1, metavar="[-- TRAINING FLAGS]")
@click.option("--json", "as_json", is_flag=True, help="Print every figure as JSON.")
@click.option("--html", type=click.Path(path_type=Path), metavar="FILE", help="Also write a page.")
@click.option("--folds", type=click.IntRange(2, 1000), metavar="K", help="Cross-validate K-fold.")
@click.option("--leave-speaker-out", is_flag=True, help="Cross-validate with a fold per speaker.")
@click.option(
    "--train",
    type=click.Choice(["words", "phones"]),
    help="What each fold trains. Default: words.",
)
@recognition_options
def command(
    manifest: Path,
    flags: tuple[str, ...],
    as_json: bool,
    html: Path | None,
    folds: int | None,
    leave_speaker_out: bool,
    train: str | None,
    config: Config,
) -> None:
    """Measure word error, delay, speed and confusions.

    MANIFEST is a table with the columns path and text, or a folder with a sub-folder of
    recordings for each word. Cross-validation trains a model for each fold, and passes the flags
    after `--` on to `streamrec train`.
    """
    crossed = bool(folds or leave_speaker_out)
    if folds and leave_speaker_out:
        raise click.UsageError("give either --folds or --leave-speaker-out")
    if not crossed and (train or flags):
        extra = "--train" if train else flags[0]
        raise click.UsageError(f"{extra} is for training; add --folds K or --leave-speaker-out")
    if crossed and _was_given("model"):
        raise click.UsageError("cross-validation trains its own models; leave out --model")
    if html:
        check_file(html, [manifest])
    with needs_extra("evaluate"):
        from streamrec.evaluation.running import Evaluation
    import msgspec

    from streamrec.evaluation.folds import k_folds, speaker_folds
    from streamrec.evaluation.page import html_page
    from streamrec.evaluation.table import print_report
    from streamrec.manifest import read_manifest
    from streamrec.training.schedule import Progress

    rows, kind, done = read_manifest(manifest), train or "words", count(1)
    given = _training_flags(kind, flags, config) if crossed else {}
    if "dictionary" in given:  # each fold's model holds the part of it that it can say
        config = with_settings(config, {"dictionary": ""})
    jobs, scheduler = given.pop("jobs", 1), given.pop("scheduler", None)
    with at_work(len(rows), jobs, scheduler) as (progress, workers):
        evaluation = Evaluation(
            config, lambda: progress(Progress("evaluating", next(done), len(rows)))
        )
        if crossed:
            split = k_folds(rows, folds) if folds else speaker_folds(rows)
            evaluation.cross_validate(split, _trainer(given, workers))
        else:
            evaluation.test(rows)
    model = " ".join(("train", kind, *flags, "for each fold")) if crossed else config.model
    language = filter(None, (config.lm, config.grammar, *config.wake))
    report = evaluation.report(str(manifest), ", with ".join((model, *language)))
    if html:
        save_text(html, [html_page(report)])
    if as_json:
        click.echo(msgspec.json.encode(report))
    else:
        print_report(report)
    sys.exit(int(bool(report.skipped)))


def _was_given(name: str) -> bool:
    source = click.get_current_context().get_parameter_source(name)
    return source is click.core.ParameterSource.COMMANDLINE


def _training_flags(kind: str, flags: tuple[str, ...], config: Config) -> dict[str, Any]:
    """The flags as `streamrec train` itself reads them."""
    from streamrec.cli.commands.train import phones, words

    fixed = ["MANIFEST", "--out", "DIR"]
    if kind == "phones" and config.dictionary:
        fixed += ["--dictionary", config.dictionary]
    trainer = phones if kind == "phones" else words
    given = trainer.make_context(f"streamrec train {kind}", [*fixed, *flags]).params
    return {name: given[name] for name in given.keys() - {"manifest", "out", "fresh"}}


def _trainer(given: dict[str, Any], workers: "Workers") -> "Train":
    from streamrec.training.options import PhoneOptions, WordOptions
    from streamrec.training.phones import train_phones
    from streamrec.training.words import train_words

    if dictionary := given.pop("dictionary", None):
        options = PhoneOptions(**model_options(given))
        return lambda rows, out: train_phones(rows, dictionary, out, options, workers=workers)
    word_options = WordOptions(**model_options(given))
    return lambda rows, out: train_words(rows, out, word_options, workers=workers)
