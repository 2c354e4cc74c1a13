"""The command line: parsing and printing, no logic."""

import gc
import os
import time

STARTED = time.monotonic()
"""Before the slow imports: the nearest that a command knows to when its key was pressed."""


def main() -> None:
    # The matrices are small: more threads would only spin, and take long to start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many objects and no garbage.
    gc.set_threshold(10_000)
    from streamrec.cli.program import run

    run()
