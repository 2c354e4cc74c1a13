"""The manual holds together: its links resolve, its pages are in reach, and its commands exist."""

import re
import shlex
from pathlib import Path
from urllib.parse import unquote, urlsplit

import click
import pytest

from streamrec.cli.program import program

ROOT = Path(__file__).resolve().parent.parent
INDEX = ROOT / "docs/README.md"
MANUAL = sorted((ROOT / "docs").rglob("*.md"))


def prose(page):
    """The page without its fenced code, where `#` starts a comment and no heading."""
    return re.sub(r"(?ms)^ *```.*?^ *```", "", page.read_text())


def anchors(page):
    """The names that GitHub gives the headings. One that comes again is numbered."""
    found = set()
    for heading in re.findall(r"(?m)^#+ (.*)", prose(page)):
        name = slug = re.sub(r"[^\w\- ]", "", heading.strip().lower()).replace(" ", "-")
        repeats = 0
        while name in found:
            repeats += 1
            name = f"{slug}-{repeats}"
        found.add(name)
    return found


def links(page):
    """Each relative link: as it is written, its file, and its anchor."""
    for written in re.findall(r"\]\(([^)\s]+)[^)]*\)", re.sub(r"`[^`\n]*`", "", prose(page))):
        url = urlsplit(written)
        if not url.scheme:
            file = (page.parent / unquote(url.path)).resolve() if url.path else page
            yield written, file, url.fragment


def broken_links(page):
    return [
        written
        for written, file, anchor in links(page)
        if not file.exists() or (anchor and file.suffix == ".md" and anchor not in anchors(file))
    ]


def unknown_in_commands(page):
    """The sub-commands and options in the page's examples that the program does not have."""
    text, unknown = page.read_text().replace("\\\n", " "), []
    shown = re.findall(r"(?m)^ {4,}(?:\w*\$ +)?streamrec ([^#|\n]*)", text)
    for line in shown + re.findall(r"`streamrec ([a-z][^`]*)`", text):
        command, words = program, shlex.split(line.partition(" -- ")[0])
        while isinstance(command, click.Group) and words:
            context, name = click.Context(command), words.pop(0)
            if name not in command.list_commands(context):
                unknown.append(name)
                break
            command = command.get_command(context, name)
        else:
            known = {flag for each in command.params for flag in each.opts + each.secondary_opts}
            unknown += sorted({word for word in words if word[:2] == "--"} - known - {"--help"})
    return unknown


every_page = pytest.mark.parametrize(
    "page", [ROOT / "README.md", *MANUAL], ids=lambda page: str(page.relative_to(ROOT))
)


@every_page
def test_every_relative_link_and_anchor_resolves(page):
    assert broken_links(page) == []


@every_page
def test_every_command_and_option_in_an_example_exists(page):
    assert unknown_in_commands(page) == []


def test_every_page_is_reachable_from_the_index():
    reached, waiting = set(), [INDEX]
    while waiting:
        page = waiting.pop()
        if page in MANUAL and page not in reached:
            reached.add(page)
            waiting += [file for _, file, _ in links(page)]
    assert [page for page in MANUAL if page not in reached] == []


def test_a_missing_file_or_heading_is_noticed(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# The `hub`'s keys\n## Limits\n## Limits\n```sh\n# comment\n```\n"
        "[a](#the-hubs-keys) [b](page.md#limits-1) [c](https://example.org) `[d](code)`\n"
        "[e](gone.md) [f](#comment) [g](page.md#limits-2)\n"
    )
    assert broken_links(page) == ["gone.md", "#comment", "page.md#limits-2"]


def test_a_missing_command_or_option_is_noticed(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "    $ streamrec train lm a.txt --out a --fresh  # --comment\n"
        "Run `streamrec listen`, `streamrec run --no-show` or `streamrec mute -- ls --all`."
    )
    assert unknown_in_commands(page) == ["--fresh", "listen"]
