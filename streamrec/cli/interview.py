"""The terminal side of `setup`: its questions and its messages."""

import logging
import shlex
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path

import click
import numpy as np

from streamrec.audio.choice import DEFAULT_DEVICE
from streamrec.audio.inputs import is_device
from streamrec.audio.microphone import Microphone, list_devices
from streamrec.errors import AudioError, StreamrecError
from streamrec.events import Event, Word
from streamrec.files.formats.transcripts import open_writer
from streamrec.models.registry import BUILT_IN
from streamrec.recognizer import Recognizer
from streamrec.service.install.config_draft import ConfigDraft
from streamrec.service.install.doctor import judge_level
from streamrec.service.install.model_choice import OFFERED, RECOMMENDED, load_for_dictation, prefer
from streamrec.service.install.trial import SentenceTrial, recognise_sample, stable_name
from streamrec.transport.control import is_running
from streamrec.transport.endpoints import configured

log = logging.getLogger(__name__)


class Interview:
    """If `asks` is false, it accepts its own suggestions and opens no microphone."""

    def __init__(self, draft: ConfigDraft, asks: bool) -> None:
        self._draft, self._asks = draft, asks
        self._has_microphone = False

    def choose_microphone(self) -> None:
        _heading("Microphone")
        current = self._draft.source.load().input
        try:
            if not (devices := list_devices()):
                raise AudioError("no microphone found; plug one in, or ask `streamrec doctor`")
        except AudioError as error:
            log.warning("%s", error)
            click.echo(f"The input stays `{current}`.")
            return
        if "input" in self._draft.changes:
            current = self._draft.changes["input"] = stable_name(devices, current)
        elif self._asks:
            choices = {DEFAULT_DEVICE: "whichever is the system's default"}
            choices |= {device.name: f"{device.rate} Hz" for device in devices}
            current = self._draft.changes["input"] = _pick("Which microphone", choices, current)
        click.echo(f"The input is `{current}`.")
        self._has_microphone = is_device(current)

    def choose_model(self) -> Recognizer:
        _heading("Model")
        draft = self._draft
        if self._asks and "model" not in draft.changes:
            return self._ask_for_model()
        draft.changes.update(prefer(draft.source, RECOMMENDED).overrides)
        if (model := draft.source.load().model) == BUILT_IN:
            draft.changes["model"] = model
        click.echo(f"The model is `{model}`.")
        return load_for_dictation(draft.source)

    def _ask_for_model(self) -> Recognizer:
        draft, current = self._draft, self._draft.source.load().model
        suggested = RECOMMENDED if current == BUILT_IN else current
        while True:
            chosen = _pick("Which model", OFFERED, suggested, takes_others=True)
            draft.changes["model"] = chosen
            try:
                recognizer = load_for_dictation(draft.source)
            except StreamrecError as error:
                log.warning("%s", error)
                suggested = BUILT_IN
                continue
            if chosen == current:  # A folder then stays as the file spells it.
                del draft.changes["model"]
            return recognizer

    def try_out(self, recognizer: Recognizer) -> None:
        _heading("A first sentence")
        if not (self._asks and self._has_microphone):
            click.echo("In a bundled English recording, it hears:")
            _show(recognise_sample(recognizer))
            return
        wanted = click.confirm("Try one now?", default=True)
        while wanted:
            went_well = self._try_sentence(recognizer)
            wanted = click.confirm("Try again?", default=not went_well)
            if wanted and not went_well and click.confirm("With another microphone?"):
                self._draft.changes.pop("input", None)
                self.choose_microphone()

    def _try_sentence(self, recognizer: Recognizer) -> bool:
        config = self._draft.source.load()
        trial = SentenceTrial(recognizer, Microphone(config.input, config.audio, config.channel))
        try:
            has_words = _show(trial.events(lambda: click.echo("Listening. Say a sentence.")))
        except AudioError as error:
            log.warning("%s", error)
            return False
        if not has_words:
            click.echo("No words were heard.")
        level = judge_level(np.concatenate(trial.sound))
        if level.remedy:
            click.echo(f"The level: {level.observation}; {level.remedy}.")
        return has_words

    def save(self) -> None:
        _heading("Settings")
        self._draft.save()
        click.echo(f"Saved in {self._draft.file}")

    def wants_service(self) -> bool:
        question = "Start the daemon now, and at each login?"
        return self._asks and not self._is_running() and click.confirm(question)

    def tell_how_to_start(self, file: Path | None) -> None:
        option = f" --config {shlex.quote(str(file))}" if file else ""
        if self._is_running():
            click.echo(f"A daemon is running: `streamrec reload{option}` has it read its settings.")
        else:
            click.echo(f"To listen: `streamrec run{option}`.")
            click.echo(f"To leave it running: `streamrec service install{option}`.")

    def _is_running(self) -> bool:
        return is_running(configured(self._draft.source))


def _heading(text: str) -> None:
    click.secho(f"\n{text}", bold=True)


def _pick(
    question: str, choices: Mapping[str, str], suggested: str, takes_others: bool = False
) -> str:
    """Ask for one of `choices`, which maps names to descriptions, by its number or its name."""
    choices = {**choices, suggested: choices.get(suggested, "as it is set now")}
    numbered, width = dict(enumerate(choices, 1)), max(map(len, choices))
    for number, name in numbered.items():
        click.echo(f"{number:3}  {name:{width}}  {choices[name]}")

    def chosen(answer: str) -> str:
        answer = answer.strip()
        name = {str(number): name for number, name in numbered.items()}.get(answer, answer)
        if name not in choices and not (takes_others and name and not name.isdigit()):
            raise click.UsageError(f"give a number from 1 to {len(choices)}")
        return name

    default = str(list(choices).index(suggested) + 1)
    return click.prompt(question, default, prompt_suffix="? ", value_proc=chosen)


def _show(events: Iterable[Event]) -> bool:
    """Print the words as they come, and return whether there were any."""
    writer, has_words = open_writer("text", sys.stdout, "", prose=True), False
    try:
        for event in events:
            writer.write(event)
            has_words |= isinstance(event, Word)
    finally:
        writer.finish(0)
    return has_words
