"""`streamrec record`."""

import logging
import shlex
import sys
from pathlib import Path

import click

from streamrec.cli.options import config_options
from streamrec.cli.paths import path_option
from streamrec.config import ConfigSource
from streamrec.errors import AudioError

MAX_PROMPTS = 10_000

log = logging.getLogger(__name__)


@click.command("record")
@click.argument("words", nargs=-1, metavar="[WORD]...")
@path_option(
    "--out", "DIR", "For the takes and their manifest. Default: the folder that `teach` uses."
)
@path_option("--prompts", "FILE", "Words or sentences to say, one on each line.")
@click.option(
    "--takes",
    "wanted",
    type=click.IntRange(1, 100),
    help="Of each. Default: 5 for words, 1 for sentences.",
)
@click.option("--speaker", default="", metavar="NAME", help="Noted in the manifest.")
@config_options(input={"metavar": "mic|DEVICE|FILE|-", "help": "What to record from."})
def command(
    words: tuple[str, ...],
    out: Path | None,
    prompts: Path | None,
    wanted: int | None,
    speaker: str,
    source: ConfigSource,
) -> None:
    """Record examples of your words, prompted in the terminal.

    Say what is shown, and pause: each take is found and saved by itself. Run it again to go on
    where you stopped.
    """
    from streamrec.audio.inputs import open_input
    from streamrec.cli.prompter import Prompter
    from streamrec.servers.teaching.collection import TAKES_PER_WORD, Takes, default_folder
    from streamrec.servers.teaching.cutter import TakeCutter, is_sentence
    from streamrec.servers.teaching.script import PromptList

    config, takes = source.load(), Takes(out or default_folder())
    texts = _texts(words, prompts) or [row.text for row in takes.rows() if row.text] or _ask()
    sentences = 2 * sum(map(is_sentence, texts)) > len(texts)
    wanted = wanted or (1 if sentences else TAKES_PER_WORD)
    script = PromptList(takes, texts, wanted, speaker.strip())
    if not script.waiting:
        log.info("%s has all these takes already; a higher --takes records more", takes.folder)
        return
    sound = open_input(config, must_exist=True)
    sound.acquire()
    try:
        Prompter(script, TakeCutter(config), sound).run()
    finally:
        sound.release()
        log.info("saved %d takes in %s", len(script.saved), takes.folder)
    if script.waiting and not sound.live:
        raise AudioError(f"{sound.description} ended; takes still to go: {len(script.waiting)}")
    if script.saved and not script.waiting:
        step = "adapt" if sentences else "train words"
        log.info("next: streamrec %s %s --out MODEL", step, shlex.quote(str(out or takes.folder)))


def _texts(words: tuple[str, ...], prompts: Path | None) -> list[str]:
    from streamrec.files.text import read_text

    lines = read_text(prompts, max_bytes=2**22).split("\n") if prompts else []
    texts = [text for text in (*words, *lines) if text.strip() and not text.startswith("#")]
    if prompts and not 0 < len(texts) <= MAX_PROMPTS:
        raise click.UsageError(f"{prompts}: must hold from 1 to {MAX_PROMPTS:,} prompts")
    return texts


def _ask() -> list[str]:
    answer = click.prompt("Your words, with commas between", err=True) if sys.stdin.isatty() else ""
    if not (texts := [text for text in answer.split(",") if text.strip()]):
        raise click.UsageError("name the words to record, or give --prompts FILE")
    return texts
