"""A report as one HTML page that needs no script and no other file."""

from collections.abc import Iterable, Iterator
from html import escape
from importlib.resources import files
from pathlib import Path

import numpy as np

from streamrec.tools.evaluation.report import Confusion, RecordingScore, Report
from streamrec.tools.evaluation.summary import groups, headlines, matrix_labels, percent

MAX_BARS = 12
MAX_WORDS_IN_MATRIX = 24
MAX_PHONES_IN_MATRIX = 50
MAX_RECORDINGS = 200

Bar = tuple[str, float, str, tuple[float, float] | None]
"""A bar's label, its value, the value as text, and its interval."""


def html_page(report: Report) -> str:
    style = files("streamrec.tools.evaluation").joinpath("page.css").read_text("utf-8")
    cards = "".join(
        f"<div><dt>{name}</dt><dd><b>{escape(value)}</b>{escape(detail)}</dd></div>"
        for name, value, detail in headlines(report)
    )
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{escape(Path(report.manifest).name)} · streamrec evaluation</title>
<style>{style}</style>
<main>
<h1>Evaluation</h1>
<p class="note">{len(report.recordings):,} recordings of <code>{escape(report.manifest)}</code>
· model: {escape(report.model)}</p>
<dl class="cards">{cards}</dl>
<div class="plots">{"".join(_plots(report))}</div>
<div class="plots matrices">
{_matrix("Word confusions", report.word_confusions, MAX_WORDS_IN_MATRIX)}
{_matrix("Phone confusions", report.phone_confusions, MAX_PHONES_IN_MATRIX)}
</div>
{_wrong_recordings(report.recordings)}
{_section("Skipped", "", "".join(f"<p>{escape(reason)}</p>" for reason in report.skipped))}
</main>
</html>
"""


def _section(title: str, note: str, body: str) -> str:
    return f'<section><h2>{title}</h2><p class="note">{note}</p>{body}</section>\n' if body else ""


def _plots(report: Report) -> Iterator[str]:
    for name, errors in groups(report):
        note = "The line is the 95% interval." + _shown(MAX_BARS, len(errors))
        bars = ((who, e.rate or 0, percent(e.rate), e.interval) for who, e in errors.items())
        yield _section(f"Word error by {name.lower()}", note, _bars(bars))
    wrong = [word for word in report.words if word.error]
    yield _section(
        "Hardest words",
        "How often each was not heard." + _shown(MAX_BARS, len(wrong)),
        _bars((w.word, w.error, f"{w.said - w.right} of {w.said}", None) for w in wrong),
    )
    if len(report.top_n) > 1:
        yield _section(
            "Top-N accuracy",
            "Recordings whose whole text is among the N best readings.",
            _bars(((f"top {n}", s, percent(s), None) for n, s in enumerate(report.top_n, 1)), 1),
        )
    yield _section(
        "Commit delay",
        "Words by the seconds from their end to their commit.",
        _histogram([delay for each in report.recordings for delay in each.delays]),
    )


def _shown(most: int, count: int) -> str:
    return f" The first {most} of {count:,}." if count > most else ""


def _bars(all_bars: Iterable[Bar], scale: float = 0) -> str:
    bars = list(all_bars)[:MAX_BARS]
    scale = scale or max((span[1] if span else value for _, value, _, span in bars), default=0) or 1
    rows = []
    for label, value, text, span in bars:
        marks = f'<i style="width:{value / scale:.1%}"></i>'
        if span:
            marks += f'<u style="left:{span[0] / scale:.1%};right:{1 - span[1] / scale:.1%}"></u>'
        rows.append(f"<tr><th>{escape(label)}<td><div>{marks}</div><td>{text}")
    return f'<table class="bars">{"".join(rows)}</table>' if rows else ""


def _histogram(delays: list[float]) -> str:
    if not delays:
        return ""
    reach = np.quantile(delays, 0.99)
    step = next((s for s in (0.025, 0.05, 0.1, 0.2, 0.5, 1) if 20 * s > reach), 5)
    counts = np.bincount((np.array(delays) / step).astype(int).clip(0, 19), minlength=20)
    columns = "".join(
        f'<i style="height:{count / counts.max():.1%}" title="from {index * step:g} s: {count}">'
        f"{f'<b>{count}</b>' if count == counts.max() else ''}</i>"
        for index, count in enumerate(counts)
    )
    ticks = "".join(f"<span>{index * step:g}</span>" for index in range(0, 20, 4))
    axis = f'<div class="axis">{ticks}<span>{20 * step:g}+ s</span></div>'
    return f'<div class="histogram">{columns}</div>{axis}'


def _matrix(title: str, confusions: list[Confusion], most: int) -> str:
    labels = matrix_labels(confusions, most)
    if not labels:
        return ""
    counts = {(cell.said, cell.heard): cell.count for cell in confusions}
    strongest: dict[bool, int] = {}  # Mistakes have a scale of their own, or they would not show.
    for (said, heard), count in counts.items():
        strongest[said == heard] = max(strongest.get(said == heard, 0), count)
    head = "".join(f"<th><span>{escape(label or '(missed)')}</span>" for label in [*labels, ""])
    rows = [f"<thead><tr><td>{head}<tbody>"]
    for said in [*labels, ""]:
        rows.append(f"<tr><th>{escape(said or '(added)')}")
        for heard in [*labels, ""]:
            count = counts.get((said, heard), 0)
            if not count:
                rows.append("<td>")
                continue
            shade = 0.12 + 0.6 * (count / strongest[said == heard]) ** 0.5
            rows.append(
                f'<td class="{"right" if said == heard else "wrong"}" style="--shade:{shade:.0%}" '
                f'title="{escape(said or "nothing")} → {escape(heard or "nothing")}">{count}'
            )
    note = "Rows were said; columns were heard."
    if len(labels) < len({label for pair in counts for label in pair} - {""}):
        note += f" Only the {len(labels)} in the commonest mistakes are shown; the JSON has all."
    kind = "matrix dense" if len(labels) > 15 else "matrix"
    table = f'<div class="scroll"><table class="{kind}">{"".join(rows)}</table></div>'
    return _section(title, note, table)


def _wrong_recordings(recordings: list[RecordingScore]) -> str:
    wrong = sorted((each for each in recordings if each.errors), key=lambda each: -each.errors)
    rows = "".join(
        f'<tr><th title="{escape(each.path)}">{escape(Path(each.path).name)}<td>{each.errors}'
        f"<td>{' '.join(_marked(said, heard) for said, heard in each.alignment)}"
        for each in wrong[:MAX_RECORDINGS]
    )
    note = "<del>said but not heard</del> <ins>heard but not said</ins>"
    table = f'<table class="texts">{rows}</table>' if rows else ""
    return _section("Recordings with errors", note + _shown(MAX_RECORDINGS, len(wrong)), table)


def _marked(said: str, heard: str) -> str:
    if said == heard:
        return escape(said)
    return (said and f"<del>{escape(said)}</del>") + (heard and f"<ins>{escape(heard)}</ins>")
