"""The command line: parsing and printing, no logic."""

import gc
import os
import time

STARTED = time.monotonic()
"""The time before the slow imports. It is a command's best guess of when its key was pressed."""


def main() -> None:
    # The matrices are small, so more threads would only spin and slow down the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many objects and no garbage, so the collector need not run as often.
    gc.set_threshold(10_000)
    from streamrec.cli.program import run

    run()
