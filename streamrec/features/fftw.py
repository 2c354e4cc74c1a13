"""A planned real FFT from pyFFTW."""

import sys
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from typing import Any

import numpy as np

_EXTENSION = "pyfftw.pyfftw"


def real_fft(size: int) -> Any:
    """A plan whose `execute()` transforms its `input_array` into its `output_array`."""
    pyfftw = sys.modules.get(_EXTENSION) or _load_extension()
    frame = pyfftw.zeros_aligned(size, np.float32)
    spectrum = pyfftw.zeros_aligned(size // 2 + 1, np.complex64)
    # A measured plan could round differently from one run to the next.
    return pyfftw.FFTW(frame, spectrum, flags=("FFTW_ESTIMATE",))


def _load_extension() -> Any:
    """pyFFTW's compiled core alone.

    Importing the package also imports SciPy and Dask where they are installed, which takes
    longer than all the rest of our start-up.
    """
    package = find_spec("pyfftw")
    spec = package and PathFinder.find_spec(_EXTENSION, package.submodule_search_locations)
    if spec is None or spec.loader is None:
        return __import__("pyfftw")
    module = module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
