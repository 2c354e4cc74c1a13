"""Tab completion for the values that click knows only as text, guessed from their metavars."""

import re

import click
from click.shell_completion import CompletionItem

from streamrec.config import Config
from streamrec.config.checking import all_settings
from streamrec.events import TYPES


class _Suggesting(click.types.StringParamType):
    def shell_complete(
        self, ctx: click.Context, param: click.Parameter, incomplete: str
    ) -> list[CompletionItem]:
        words = [word for word in _words_for(param) if word.startswith(incomplete)]
        # A shell can offer either words or files, but not both.
        if not words and re.search("FILE|DIR", param.metavar or ""):
            return [CompletionItem(incomplete, type="file")]
        return list(map(CompletionItem, words))


def add_suggestions(command: click.Command) -> None:
    for parameter in command.params:
        if parameter.type is click.STRING:
            parameter.type = _Suggesting()
    for inner in getattr(command, "commands", {}).values():
        add_suggestions(inner)


def _words_for(parameter: click.Parameter) -> list[str]:
    if parameter.name == "model":
        from streamrec.service.install.model_choice import OFFERED

        return list(OFFERED)
    if parameter.metavar == "TYPE":
        return list(TYPES)
    if parameter.metavar == "KEY=VALUE":
        return [".".join(keys) for keys, _ in all_settings(Config)]
    return re.findall(r"\b[a-z]\w*", parameter.metavar or "")
