"""Cross-validation: every recording is tested once, by a model that was trained without it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle

from streamrec.errors import ConfigError
from streamrec.manifest import Row


@dataclass(frozen=True)
class Fold:
    name: str
    train: list[Row]
    test: list[Row]


def k_folds(rows: Sequence[Row], count: int) -> list[Fold]:
    """Deal out the takes of each text and speaker in turn, so that the folds are alike."""
    first_rows = {row.path.resolve(): row for row in reversed(rows)}
    if count > len(first_rows):
        raise ConfigError(f"{len(first_rows)} recordings cannot be split into {count} folds")
    files = sorted(first_rows, key=lambda f: (first_rows[f].text.lower(), first_rows[f].speaker, f))
    names = [str(number) for number in range(1, count + 1)]
    # Files are dealt, not rows, so that a recording that is listed twice is never on both sides.
    fold_of = dict(zip(files, cycle(names)))
    return _split(rows, [fold_of[row.path.resolve()] for row in rows], names)


def speaker_folds(rows: Sequence[Row]) -> list[Fold]:
    if nameless := next((row for row in rows if not row.speaker and row.text), None):
        raise ConfigError(f"{nameless.where}: no speaker; leaving one out needs a speaker column")
    speakers = sorted({row.speaker for row in rows} - {""})
    if len(speakers) < 2:
        raise ConfigError("leaving one speaker out needs two or more; use --folds for one voice")
    in_turn = cycle(speakers)  # Recordings of noise have no speaker, and are dealt out in turn.
    return _split(rows, [row.speaker or next(in_turn) for row in rows], speakers)


def _split(rows: Sequence[Row], fold_of_row: list[str], names: list[str]) -> list[Fold]:
    folds = [Fold(name, [], []) for name in names]
    for row, own in zip(rows, fold_of_row, strict=True):
        for fold in folds:
            (fold.test if fold.name == own else fold.train).append(row)
    return folds
