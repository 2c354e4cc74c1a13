"""`streamrec train lm`."""

import logging
from pathlib import Path

import click

from streamrec.cli.options import config_options
from streamrec.cli.outputs import check_file, save_text
from streamrec.config import ConfigSource

_FILE = click.Path(path_type=Path)

log = logging.getLogger(__name__)


@click.command("lm")
@click.argument("texts", metavar="TEXT...", nargs=-1, required=True, type=_FILE)
@click.option("--out", required=True, type=_FILE, metavar="FILE", help="The model, as ARPA text.")
@click.option("--order", type=click.IntRange(1, 6), default=3, help="The n. Default: 3.")
@click.option(
    "--mix",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    metavar="WEIGHT",
    help="Mix with the default model, and give your text this share, such as 0.5.",
)
@click.option("--base", type=_FILE, metavar="FILE", help="Mix with this n-gram model instead.")
@click.option("--test", type=_FILE, metavar="TEXT", help="Print the perplexity of this other text.")
@config_options(language={"metavar": "en|sv|pl", "help": "In which numbers are spelt out."})
def command(
    texts: tuple[Path, ...],
    out: Path,
    order: int,
    mix: float | None,
    base: Path | None,
    test: Path | None,
    source: ConfigSource,
) -> None:
    """A Kneser-Ney n-gram model of your own text, for --lm.

    TEXT is prose, a sentence on each line, or a manifest.
    """
    if base and not mix:
        raise click.UsageError("--base needs --mix WEIGHT, the share of your own text")
    check_file(out, [*texts, *filter(None, (base, test))])
    from streamrec.acoustic.sphinx.folder import builtin_folder
    from streamrec.language.ngram_files import read_ngram
    from streamrec.training import ngrams
    from streamrec.training.prose import read_sentences

    language = source.load().language
    sentences = [each for text in texts for each in read_sentences(text, language)]
    held_out = read_sentences(test, language) if test else []
    model = ngrams.kneser_ney(sentences, order)
    message = "%d sentences with %d words, %d of them different"
    log.info(message, len(sentences), sum(map(len, sentences)), len(model.words) - 2)
    if mix:
        model = ngrams.mix(model, read_ngram(base or builtin_folder() / "en-us.lm.bin"), mix)
    save_text(out, ngrams.arpa(model))
    sizes = (f"{len(grams.words):,} {n}-grams" for n, grams in enumerate(model.orders, 1))
    log.info("%s: %s", out, ", ".join(sizes))
    if held_out:
        perplexity, unknown = ngrams.perplexity(model, held_out)
        click.echo(f"perplexity {perplexity:.1f}; {unknown:.1%} of the words are unknown")
