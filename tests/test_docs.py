"""The manual holds together: no link is broken, and no page is out of reach."""

import re
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest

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


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *MANUAL], ids=lambda page: str(page.relative_to(ROOT))
)
def test_every_relative_link_and_anchor_resolves(page):
    assert broken_links(page) == []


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
