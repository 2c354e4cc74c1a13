"""`streamrec evaluate`."""

import sys
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import click

from streamrec.cli.options import recognition_options
from streamrec.cli.paths import PATH, check_file, path_option, save_text
from streamrec.cli.training import at_work, trainer
from streamrec.config import Config, with_settings
from streamrec.files.lazy import needs_extra


@click.command("evaluate")
@click.argument("manifest", type=PATH)
@click.argument("flags", nargs=-1, metavar="[-- TRAINING FLAGS]")
@click.option("--json", "as_json", is_flag=True, help="Print every figure as JSON.")
@path_option("--html", "FILE", "Also write a page.")
@click.option("--folds", type=click.IntRange(2, 1000), metavar="K", help="Cross-validate K-fold.")
@click.option("--leave-speaker-out", is_flag=True, help="Cross-validate with a fold per speaker.")
@click.option(
    "--train", type=click.Choice(["words", "phones"]), help="What each fold trains. Default: words."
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

    MANIFEST is a table with the columns path and text, a folder with a sub-folder of recordings
    for each word, or a folder of the Waxholm corpus. Cross-validation trains a model for each fold,
    and passes the flags after `--` on to `streamrec train`.
    """
    crossed = bool(folds or leave_speaker_out)
    if folds and leave_speaker_out:
        raise click.UsageError("give either --folds or --leave-speaker-out")
    if not crossed and (train or flags):
        extra = "--train" if train else flags[0]
        raise click.UsageError(f"{extra} is for training; add --folds K or --leave-speaker-out")
    origin = click.get_current_context().get_parameter_source("model")
    if crossed and origin is click.core.ParameterSource.COMMANDLINE:
        raise click.UsageError("cross-validation trains its own models; leave out --model")
    if html:
        check_file(html, [manifest])
    with needs_extra("evaluate"):
        from streamrec.tools.evaluation.running import Evaluation
    import msgspec

    from streamrec.manifest import read_manifest
    from streamrec.tools.evaluation.folds import k_folds, speaker_folds
    from streamrec.tools.evaluation.page import html_page
    from streamrec.tools.evaluation.table import print_report
    from streamrec.training.progress import Progress

    rows, kind, done = read_manifest(manifest), train or "words", count(1)
    given = _training_flags(kind, flags, config) if crossed else {}
    if "dictionary" in given:  # Each fold's model holds the entries that it can pronounce.
        config = with_settings(config, {"dictionary": ""})
    jobs, scheduler = given.pop("jobs", 1), given.pop("scheduler", None)
    with at_work(total := len(rows), jobs, scheduler) as (progress, workers):
        evaluation = Evaluation(config, lambda: progress(Progress("evaluating", next(done), total)))
        if crossed:
            split = k_folds(rows, folds) if folds else speaker_folds(rows)
            evaluation.cross_validate(split, partial(trainer(given), workers=workers))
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


def _training_flags(kind: str, flags: tuple[str, ...], config: Config) -> dict[str, Any]:
    """Parse the training flags exactly as `streamrec train` would."""
    from streamrec.cli.commands.train import phones, words

    fixed = ["MANIFEST", "--out", "DIR"]
    if kind == "phones" and config.dictionary:
        fixed += ["--dictionary", config.dictionary]
    training = phones if kind == "phones" else words
    given = training.make_context(f"streamrec train {kind}", [*fixed, *flags]).params
    return {name: given[name] for name in given.keys() - {"manifest", "out", "fresh"}}
