"""Collects the warnings of a training, for a caller that shows them in its own way."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def captured_warnings(*, pass_on: bool) -> Iterator[list[str]]:
    """Provide a list that fills with the warnings. They are also logged only if `pass_on`."""
    messages: list[str] = []

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            messages.append(record.getMessage())

    logger, collector = logging.getLogger("streamrec.training"), Collector(logging.WARNING)
    logger.addHandler(collector)
    logger.propagate = pass_on
    try:
        yield messages
    finally:
        logger.propagate = True
        logger.removeHandler(collector)
