"""Runs the recognizer over a manifest, and scores what it hears."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from streamrec.audio import read_blocks
from streamrec.audio.arrays import SAMPLE_RATE
from streamrec.config import Config, with_settings
from streamrec.errors import AudioError, StreamrecError
from streamrec.events import Event, Utterance, Wake, Word
from streamrec.files.memory import release_heap
from streamrec.language.text import spoken_words
from streamrec.manifest import Row
from streamrec.recognizer import Recognizer
from streamrec.tools.evaluation.folds import Fold
from streamrec.tools.evaluation.phones import pronunciations
from streamrec.tools.evaluation.report import Report
from streamrec.tools.evaluation.scoring import Outcome, score
from streamrec.training.warning_capture import captured_warnings

Train = Callable[[list[Row], Path], object]
"""A function that trains on the rows, and saves the model as the folder."""

log = logging.getLogger(__name__)


class Evaluation:
    """Gathers the outcomes of one or more models. `advance` is called after each recording."""

    def __init__(self, config: Config, advance: Callable[[], None] = lambda: None) -> None:
        self._config, self._advance = config, advance
        self._outcomes: list[Outcome] = []
        self._skipped: list[str] = []
        self._phones: dict[str, Sequence[str]] = {}

    def test(self, rows: Iterable[Row], config: Config | None = None, fold: str = "") -> None:
        config, first = config or self._config, len(self._outcomes)
        recognizer = Recognizer(config)
        for row in rows:
            try:
                release_heap()  # The next search's tables lie elsewhere than the last one's.
                self._outcomes.append(self._recognise(recognizer.fork(), row, fold))
            except AudioError as error:
                self._skipped.append(row.blame(error))
                log.error("%s", self._skipped[-1])
            self._advance()
        words = {word for each in self._outcomes[first:] for word in (*each.said, *each.heard)}
        self._phones |= pronunciations(config, words)

    def cross_validate(self, folds: Iterable[Fold], train: Train) -> None:
        warned: set[str] = set()
        for fold in folds:
            log.info(
                "fold %s: %d to train on, %d to test", fold.name, len(fold.train), len(fold.test)
            )
            with TemporaryDirectory(prefix="streamrec-") as scratch, _only_new_warnings(warned):
                train(fold.train, model := Path(scratch, "model"))
                self.test(fold.test, with_settings(self._config, {"model": model}), fold.name)

    def report(self, manifest: str, model: str) -> Report:
        if not self._outcomes:
            raise StreamrecError(f"{manifest}: none of its recordings could be read")
        return score(
            self._outcomes, self._phones, manifest=manifest, model=model, skipped=self._skipped
        )

    def _recognise(self, recognizer: Recognizer, row: Row, fold: str) -> Outcome:
        outcome = Outcome(row, self._words(row.text), [], fold=fold)
        events: list[Event] = []
        for block in read_blocks(row.path):
            events += _timed(outcome, recognizer.feed, block)
        events += _timed(outcome, recognizer.finish)
        words = [event for event in events if isinstance(event, Word | Wake)]
        outcome.heard = self._words(" ".join(word.text for word in words))
        outcome.delays = [round(word.at - word.end, 3) for word in words]
        outcome.readings = [
            [self._words(event.text), *(self._words(other.text) for other in event.alternatives)]
            for event in events
            if isinstance(event, Utterance)
        ]
        outcome.seconds = recognizer.position / SAMPLE_RATE
        return outcome

    def _words(self, text: str) -> Sequence[str]:
        """Normalise a text, so that case, punctuation, hyphens and digits cause no errors."""
        return " ".join(spoken_words(text, self._config.language)).replace("-", " ").split()


@contextmanager
def _only_new_warnings(warned: set[str]) -> Iterator[None]:
    """Log each distinct warning of training once, since every fold meets the same bad rows."""
    with captured_warnings(pass_on=False) as warnings:
        try:
            yield
        finally:
            for message in warnings:
                if message not in warned:
                    warned.add(message)
                    log.warning("%s", message)


def _timed(outcome: Outcome, step: Callable[..., list[Event]], *arguments: object) -> list[Event]:
    start = time.process_time()
    events = step(*arguments)
    outcome.cpu_seconds += time.process_time() - start
    return [event for event in events if isinstance(event, Word | Wake | Utterance)]
