"""Options that several commands share."""

import functools
import logging
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from streamrec.config import Config, ConfigSource
from streamrec.config.loading import parse_setting

Command = Callable[..., Any]

log = logging.getLogger(__name__)

_FILE_OPTION = click.option(
    "--config",
    "config_file",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Settings. Default: ~/.config/streamrec/config.toml, if it exists.",
)
_SET_OPTION = click.option(
    "--set",
    "assignments",
    metavar="KEY=VALUE",
    multiple=True,
    help="Any setting that `streamrec config` lists, such as search.beam=80.",
)
RECOGNITION: dict[str, dict[str, Any]] = {
    "model": {
        "metavar": "NAME|DIR",
        "help": "en-us (default), en-us-neural, whisper, whisper-tiny, whisper-small and larger, "
        "wav2vec2, a name on Hugging Face, or a model's folder.",
    },
    "lm": {"metavar": "FILE", "help": "Another n-gram model."},
    "dictionary": {"metavar": "FILE", "help": "Further pronunciations."},
    "vocabulary": {"metavar": "FILE", "help": "Your own names and terms, one per line."},
    "grammar": {"metavar": "FILE", "help": "Listen only for these sentences (.ini or JSGF)."},
    "wake": {"metavar": "PHRASE", "multiple": True, "help": "A wake phrase. Repeatable."},
    "dictate": {"is_flag": True, "help": "Take free speech after a wake phrase."},
    "sensitivity": {"type": float, "metavar": "0..1", "help": "Higher misses fewer commands."},
    "language": {
        "metavar": "CODE|auto|FILE",
        "help": "With Whisper, any of its languages, or auto. With other models, spelling rules "
        "for unknown words: en, sv, pl or a file.",
    },
    "max_delay": {"type": float, "metavar": "SECONDS", "help": "The longest a word may wait."},
    "preset": {"metavar": "fast|default|accurate", "help": "Trades CPU against errors."},
}
_KEYS = {"insecure": "network.insecure"}
"""The dotted keys of the flags whose settings lie in a table."""


def config_options(**flags: dict[str, Any]) -> Callable[[Command], Command]:
    """Add `--config`, `--set` and a flag for each named setting, passed on as `source`."""

    def decorate(function: Command) -> Command:
        @functools.wraps(function)
        def command(
            *args: Any, config_file: Path | None, assignments: tuple[str, ...], **kwargs: Any
        ) -> Any:
            overrides = dict(map(parse_setting, assignments))
            origin = click.get_current_context().get_parameter_source
            for name in flags:
                value = kwargs.pop(name)
                if origin(name) is click.core.ParameterSource.COMMANDLINE:
                    overrides[_KEYS.get(name, name)] = value
            return function(*args, source=ConfigSource(config_file, overrides), **kwargs)

        options = [click.option(f"--{n.replace('_', '-')}", **how) for n, how in flags.items()]
        for option in reversed([_FILE_OPTION, *options, _SET_OPTION]):
            command = option(command)
        return command

    return decorate


def recognition_source_options(**flags: dict[str, Any]) -> Callable[[Command], Command]:
    """Like `config_options` with the flags of recognition, for a command that may reload."""
    return config_options(**flags, **RECOGNITION)


def recognition_options(function: Command) -> Command:
    """Add the options of every command that recognises, passed on as `config: Config`."""

    @functools.wraps(function)
    def command(*args: Any, source: ConfigSource, **kwargs: Any) -> Any:
        return function(*args, config=source.load(), **kwargs)

    return recognition_source_options()(command)


def suggest_better_model(config: Config) -> None:
    """Tell a person who dictates with the built-in model that there is a better one."""
    dictating = not config.grammar and (config.dictate or not config.wake)
    if dictating and config.model == "en-us" and not config.lm and sys.stderr.isatty():
        log.info("`--model whisper` makes far fewer errors, at more CPU; try `streamrec setup`")


ENDPOINT = {
    "metavar": "URL",
    "help": "ipc://PATH or tcp://[NAME@]HOST:PORT. Default: a private socket.",
}
CHANNEL = {
    "type": int,
    "metavar": "N",
    "help": "Only this channel, counted from 1. Default: a mix.",
}
INSECURE = {"is_flag": True, "help": "Use no keys, even beyond loopback."}
NAME = {"metavar": "NAME", "help": "Such as kitchen. Default: this machine's name."}


def endpoint_option(function: Command) -> Command:
    """Add the options that find a daemon, passed on as `endpoints`."""

    @functools.wraps(function)
    def command(*args: Any, source: ConfigSource, **kwargs: Any) -> Any:
        from streamrec.transport.endpoints import configured

        return function(*args, endpoints=configured(source), **kwargs)

    return config_options(endpoint=ENDPOINT, insecure=INSECURE)(command)
