"""A report as tables for the terminal."""

from collections.abc import Iterable, Iterator, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from streamrec.tools.evaluation import summary
from streamrec.tools.evaluation.report import Confusion, Report
from streamrec.tools.evaluation.summary import interval, mistakes, percent

MAX_ROWS = 10
MAX_WORDS_IN_MATRIX = 12


def print_report(report: Report) -> None:
    console = Console(highlight=False, markup=False, emoji=False)
    if not console.is_terminal:
        console.width = 200
    for index, table in enumerate(_tables(report)):
        console.print(end="\n" if index else "")
        console.print(table)


def _tables(report: Report) -> Iterator[Table]:
    grid = Table.grid(padding=(0, 2))
    for name, value, detail in summary.headlines(report):
        grid.add_row(name, Text(value, "bold", justify="right"), Text(detail, "dim"))
    yield grid
    for name, errors in summary.groups(report):
        rows = [(k, str(e.words), percent(e.rate), interval(e)) for k, e in errors.items()]
        if len(rows) > MAX_ROWS:
            rows[MAX_ROWS:] = [(f"and {len(rows) - MAX_ROWS} more", "", "", "")]
        yield _table((name, "Words", "Error", "95% interval"), rows)
    labels = summary.matrix_labels(report.word_confusions, MAX_WORDS_IN_MATRIX + 1)
    if 1 < len(labels) <= MAX_WORDS_IN_MATRIX:
        yield _matrix(labels, report.word_confusions)
    elif mistakes(report.word_confusions):
        yield _commonest("Word", report.word_confusions)
    if mistakes(report.phone_confusions):
        yield _commonest("Phone", report.phone_confusions)


def _matrix(labels: list[str], confusions: list[Confusion]) -> Table:
    counts = {(cell.said, cell.heard): str(cell.count) for cell in confusions}
    axis = [*labels, ""]
    rows = ([row or "(added)", *(counts.get((row, heard), "·") for heard in axis)] for row in axis)
    return _table(("Said \\ heard", *labels, "(missed)"), rows)


def _commonest(kind: str, confusions: list[Confusion]) -> Table:
    cells = mistakes(confusions)[:MAX_ROWS]
    rows = ((cell.said or "(added)", cell.heard or "(missed)", str(cell.count)) for cell in cells)
    return _table((f"{kind} said", "Heard", "Times"), rows)


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, name in enumerate(header):
        table.add_column(name, justify="right" if index else "left")
    for row in rows:
        table.add_row(*row)
    return table
