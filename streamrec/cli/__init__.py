"""The command line: parsing and printing, no logic."""

import os


def main() -> None:
    # The matrices are small: more threads would only spin, and take long to start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from streamrec.cli.program import run

    run()
