"""Rhasspy's libraries. They pin old dependencies, so `make test` puts them in a folder apart."""

import sys
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[1] / "build/rhasspy"


def rhasspy(module):
    if str(FOLDER) not in sys.path:
        sys.path.append(str(FOLDER))
    return pytest.importorskip(module, reason="`make test` installs it")
