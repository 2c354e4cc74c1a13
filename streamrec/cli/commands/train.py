"""`streamrec train`"""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streamrec.cli.options import config_options
from streamrec.cli.paths import PATH, check_file, path_option, save_text
from streamrec.cli.train_neural import neural
from streamrec.cli.training import at_work, trainer, training_options
from streamrec.config import ConfigSource
from streamrec.errors import AudioError, StreamrecError, TextError

if TYPE_CHECKING:
    from streamrec.manifest import Row

_TABLES = (".tsv", ".csv", ".txt")
_FEW_SECONDS = 2

log = logging.getLogger(__name__)


class _Trainers(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)  # in the order of this file, which click would sort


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
def words(**flags: Any) -> None:
    """One HMM per word, from about five takes of each.

    MANIFEST is a table with the columns path and text, or a folder with a sub-folder of
    recordings for each word. Of several choices, the first is the default.
    """
    if flags["codebook"] and (flags["mixtures"] or flags["covariance"]):
        raise click.UsageError(
            "--codebook uses no Gaussians; leave out --mixtures and --covariance"
        )
    _train(**flags)


@command.command()
@path_option("--dictionary", "FILE", "Pronunciations, in any phones. Default: the labels' own.")
@click.option("--states", type=click.IntRange(1, 8), help="Of each phone. Default: 3.")
@click.option("--mixtures", type=click.IntRange(1, 64), help="The most in a state. Default: 8.")
@click.option("--topology", type=click.Choice(["left-right", "skip"]), help="Of each phone.")
@click.option("--triphones/--monophones", default=True, help="Whether context counts.")
@click.option("--iterations", type=click.IntRange(1, 50), help="Passes in each stage. Default: 4.")
@training_options
def phones(**flags: Any) -> None:
    """Phone HMMs in context, from recordings and their texts.

    MANIFEST is a table with the columns path and text, or a folder of the Waxholm corpus. Time
    labels are used where a column `labels` names them, or where a .TextGrid, .lab or .smp.mix file
    lies beside the recording. Of several choices, the first is the default.
    """
    _train(**flags)


command.add_command(neural)


def _train(manifest: Path, out: Path, jobs: int | None, scheduler: str | None, **rest: Any) -> None:
    from streamrec.manifest import read_manifest

    rows, train = read_manifest(manifest), trainer(rest)
    with at_work(len(rows), jobs, scheduler) as (progress, workers):
        train(rows, out, progress=progress, workers=workers)


@command.command()
@click.argument("recordings", metavar="RECORDING...", nargs=-1, required=True, type=PATH)
@path_option("--out", "FILE", "The detector, as JSON.", required=True)
@click.option(
    "--method",
    type=click.Choice(["labels", "auto", "em"], case_sensitive=False),
    help="Where speech is known from: label files, a rule for single words, or nowhere. "
    "Default: the labels of a recording that has them, and em for the rest.",
)
@click.option(
    "--silence",
    multiple=True,
    type=PATH,
    metavar="RECORDING",
    help="The room with nobody speaking. Repeatable.",
)
def detector(
    recordings: tuple[Path, ...], out: Path, method: str | None, silence: tuple[Path, ...]
) -> None:
    """The word detector, for one room.

    A RECORDING holds speech with pauses; a folder or a manifest stands for all that it holds.
    Labels lie beside a recording, as .TextGrid or .lab.
    """
    from streamrec.audio.arrays import SAMPLE_RATE
    from streamrec.detect.parameters import HOP_SAMPLES
    from streamrec.training.detector import fit, observe_row

    rows = [row for path in recordings for row in _rows(path, "speech")]
    rows += [row for path in silence for row in _rows(path, "")]
    check_file(out, [*recordings, *(row.path for row in rows)])
    observed = []
    for row in rows:
        try:
            observed.append(observe_row(row, method))
        except (AudioError, TextError) as error:
            log.warning("%s; skipped", row.blame(error))
    if not observed:
        raise StreamrecError("no recording can be used, so no detector was trained")
    parameters, hops = fit(observed)
    quiet, speech = hops * HOP_SAMPLES / SAMPLE_RATE
    if min(quiet, speech) < _FEW_SECONDS:
        lacking = "speech" if speech < quiet else "silence"
        log.warning("hardly any %s, so the built-in idea of it is kept; record more", lacking)
    parameters.save(out)
    advice = f"use it with --set detector.model={out}"
    log.info("trained on %.0f s of speech and %.0f s of silence; %s", speech, quiet, advice)


def _rows(path: Path, text: str) -> Iterator["Row"]:
    """A recording with no text of its own gets `text`; only whether that is empty matters."""
    from dataclasses import replace

    from streamrec.manifest import MANIFEST_NAME, Row, read_manifest, recordings_in

    if path.suffix.lower() in _TABLES or (path / MANIFEST_NAME).is_file():
        yield from (row if text else replace(row, text="") for row in read_manifest(path))
    elif not path.is_dir():
        yield Row(path, text)
    elif found := recordings_in(path):
        yield from (Row(file, text) for file in found)
    else:
        raise AudioError(f"{path}: holds no recordings")


@command.command()
@click.argument("texts", metavar="TEXT...", nargs=-1, required=True, type=PATH)
@path_option("--out", "FILE", "The model, as ARPA text.", required=True)
@click.option("--order", type=click.IntRange(1, 6), default=3, help="The n. Default: 3.")
@click.option(
    "--mix",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    metavar="WEIGHT",
    help="Mix with the default model, and give your text this share, such as 0.5.",
)
@path_option("--base", "FILE", "Mix with this n-gram model instead.")
@path_option("--test", "TEXT", "Print the perplexity of this other text.")
@config_options(language={"metavar": "en|sv|pl", "help": "In which numbers are spelt out."})
def lm(
    texts: tuple[Path, ...],
    out: Path,
    order: int,
    mix: float | None,
    base: Path | None,
    test: Path | None,
    source: ConfigSource,
) -> None:
    """A Kneser-Ney n-gram model of your own text, for --lm.

    TEXT is prose, a sentence on each line, subtitles, or a manifest.
    """
    if base and not mix:
        raise click.UsageError("--base needs --mix WEIGHT, the share of your own text")
    check_file(out, [*texts, *filter(None, (base, test))])
    from streamrec.language.ngram_files import read_ngram
    from streamrec.models.english import english_trigram
    from streamrec.training import ngrams
    from streamrec.training.prose import read_sentences

    language = source.load().language
    sentences = [each for text in texts for each in read_sentences(text, language)]
    held_out = read_sentences(test, language) if test else []
    model = ngrams.kneser_ney(sentences, order)
    message = "%d sentences with %d words, %d of them different"
    log.info(message, len(sentences), sum(map(len, sentences)), len(model.words) - 2)
    if mix:
        model = ngrams.mix(model, read_ngram(base or english_trigram()), mix)
    save_text(out, ngrams.arpa(model))
    sizes = (f"{len(grams.words):,} {n}-grams" for n, grams in enumerate(model.orders, 1))
    log.info("%s: %s", out, ", ".join(sizes))
    if held_out:
        perplexity, unknown = ngrams.perplexity(model, held_out)
        click.echo(f"perplexity {perplexity:.1f}; {unknown:.1%} of the words are unknown")
