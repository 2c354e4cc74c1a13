"""`streamrec train neural`"""

from collections.abc import Iterable
from pathlib import Path

import click

from streamrec.cli.options import config_options
from streamrec.cli.paths import PATH, path_option
from streamrec.cli.training import at_work
from streamrec.config import ConfigSource
from streamrec.errors import AudioError


def _repeatable(flag: str, name: str, help: str) -> click.Option:
    return click.Option([flag, name], type=PATH, metavar="DIR|FILE", multiple=True, help=help)


@click.command(
    "neural",
    params=[
        _repeatable("--rooms", "rooms", "Impulse responses, besides synthetic ones. Repeatable."),
        _repeatable(
            "--noise", "noises", "Sounds with no speech, besides synthetic ones. Repeatable."
        ),
        _repeatable(
            "--unlabelled", "unlabelled", "Speech with no text, to be labelled. Repeatable."
        ),
    ],
)
@click.argument("manifests", metavar="MANIFEST...", nargs=-1, type=PATH)
@path_option("--out", "DIR", "The head. Use it with --model DIR.", required=True)
@path_option(
    "--dictionary", "FILE", "Pronunciations, or en-us for the built-in ones. Default: letters."
)
@click.option("--label-with", metavar="MODEL", default="whisper", help="Default: whisper.")
@click.option(
    "--check-with",
    metavar="MODEL",
    help="A label is kept if this model agrees. Default: en-us-neural, or else whisper-tiny.",
)
@click.option("--copies", type=click.IntRange(1, 100), help="Distortions of each recording.")
@click.option("--epochs", type=click.IntRange(1, 1000), default=6, help="Default: 6.")
@click.option("--encoder", metavar="NAME|DIR", help="A Whisper model. Default: whisper-base.")
@click.option(
    "--start",
    metavar="DIR|none",
    help="The head to start from, or none for random weights. Default: en-us-neural.",
)
@path_option("--cache", "DIR", "Keep the encoder's outputs here, for later trainings.")
@click.option("--jobs", type=click.IntRange(1, 1024), help="Cores to use. Default: all.")
@config_options(language={"metavar": "CODE", "help": "The language of the speech. Default: en."})
def neural(
    manifests: tuple[Path, ...],
    out: Path,
    dictionary: Path | None,
    rooms: tuple[Path, ...],
    noises: tuple[Path, ...],
    unlabelled: tuple[Path, ...],
    label_with: str,
    check_with: str | None,
    copies: int | None,
    epochs: int,
    encoder: str | None,
    start: str | None,
    cache: Path | None,
    jobs: int | None,
    source: ConfigSource,
) -> None:
    """A neural head on Whisper's encoder, in any language.

    MANIFEST is a table with the columns path and text, or a folder of LibriSpeech, of Common Voice
    or of Kaldi's data directories. If the training is stopped, the same command resumes it.
    """
    if not manifests and not unlabelled:
        raise click.UsageError("name a MANIFEST, or recordings with --unlabelled")
    from streamrec.models.english import english_dictionary
    from streamrec.models.neural.head import SHIPPED_FOLDER
    from streamrec.models.neural.store import DEFAULT_ENCODER, encoder_source
    from streamrec.models.registry import BUILT_IN, NEURAL
    from streamrec.training.neural.corpora import read_corpus
    from streamrec.training.neural.labelling import Labellers, unlabelled_recordings
    from streamrec.training.neural.options import NeuralOptions
    from streamrec.training.neural.trainer import train_neural
    from streamrec.training.workers import count_cores

    language, corpora = source.load().language, [read_corpus(path) for path in manifests]
    rows = [row for corpus in corpora for row in corpus]
    textless = [path for each in unlabelled for path in unlabelled_recordings(each, rows)]
    checker = check_with or (NEURAL if language == "en" else "whisper-tiny")
    first_head = start or NEURAL
    options = NeuralOptions(
        dictionary=english_dictionary() if str(dictionary) == BUILT_IN else dictionary,
        language=language,
        rooms=_recordings(rooms),
        noises=_recordings(noises),
        unlabelled=tuple(textless),
        labellers=Labellers(label_with, checker, language),
        copies=copies,
        epochs=epochs,
        encoder=encoder_source(encoder or DEFAULT_ENCODER),
        start={NEURAL: SHIPPED_FOLDER, "none": None}.get(first_head, Path(first_head)),
        cache=cache,
        threads=jobs or count_cores(),
    )
    with at_work(len(rows) + len(textless), jobs, None) as (progress, workers):
        train_neural(corpora, out, options, progress, workers)


def _recordings(sources: Iterable[Path]) -> tuple[Path, ...]:
    from streamrec.manifest import recordings_in

    paths: list[Path] = []
    for source in sources:
        if not (found := [source] if source.is_file() else recordings_in(source)):
            raise AudioError(f"{source}: no such recording, or a folder that holds none")
        paths += found
    return tuple(paths)
