"""A report's headline figures in words, for the terminal and for the page."""

from collections.abc import Iterator
from typing import NamedTuple

from streamrec.tools.evaluation.report import Confusion, Errors, Report


class Figure(NamedTuple):
    name: str
    value: str
    detail: str


def headlines(report: Report) -> Iterator[Figure]:
    errors = report.word_error
    if errors.words:
        yield Figure("Word error", percent(errors.rate), f"95% interval {interval(errors)}")
        yield Figure(
            "Wrong words",
            f"{errors.substitutions + errors.deletions + errors.insertions:,}",
            f"{errors.substitutions:,} replaced, {errors.deletions:,} missed, "
            f"{errors.insertions:,} added; {errors.words:,} said",
        )
    if report.top_n:
        later = [f"top {n}: {percent(share)}" for n, share in enumerate(report.top_n, 1)][1:]
        shown = later if len(later) <= 2 else [later[0], later[-1]]
        yield Figure("Recordings right", percent(report.top_n[0]), ", ".join(shown))
    if worst := report.worst_word:
        instead = f"heard as {worst.heard_instead}" if worst.heard_instead else "missed"
        detail = f"{worst.right} of {worst.said} right; most often {instead}"
        yield Figure("Worst word", worst.word, detail)
    if report.phone_error is not None:
        yield Figure("Phone error", percent(report.phone_error), "from the words' pronunciations")
    if (other := report.other_sounds).recordings:
        detail = f"{other.accepted} of {other.recordings} recordings with no text gave words"
        yield Figure("False accepts", percent(other.accepted / other.recordings), detail)
    if delay := report.delay:
        detail = f"mean; median {delay.median:.2f} s, 95% within {delay.p95:.2f} s"
        yield Figure("Commit delay", f"{delay.mean:.2f} s", detail)
    if seconds := report.audio_seconds:
        detail = f"of one core; {report.cpu_seconds:.1f} s for {seconds:.0f} s of sound"
        yield Figure("CPU", percent(report.cpu_seconds / seconds), detail)


def groups(report: Report) -> Iterator[tuple[str, dict[str, Errors]]]:
    """Yield the word error by fold and by speaker, worst speaker first, where that adds detail."""
    if report.folds and set(report.folds) != set(report.speakers):
        yield "Fold", report.folds
    if len(report.speakers) > 1:
        yield "Speaker", dict(sorted(report.speakers.items(), key=lambda s: -(s[1].rate or 0)))


def mistakes(confusions: list[Confusion]) -> list[Confusion]:
    return [cell for cell in confusions if cell.said != cell.heard]


def matrix_labels(confusions: list[Confusion], most: int) -> list[str]:
    """Return all labels if there are at most `most`, or else those of the commonest mistakes."""
    labels: set[str] = set()
    for cell in [*mistakes(confusions), *confusions]:
        if len(more := (labels | {cell.said, cell.heard}) - {""}) <= most:
            labels = more
    return sorted(labels)


def percent(share: float | None) -> str:
    return "–" if share is None else f"{share:.1%}"


def interval(errors: Errors) -> str:
    return " to ".join(map(percent, errors.interval)) if errors.interval else ""
