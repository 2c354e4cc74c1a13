"""Every Fourier transform in the package, computed by FFTW through pyFFTW.

Plans are estimated and never measured, because a measured plan may round differently from one run
to the next. All frames of one size go through the same plan, so a frame's spectrum does not depend
on how many frames arrive with it. Any thread may call these functions.

Results have double precision if the input has it, and single precision otherwise.
"""

import sys
import threading
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamrec.audio.arrays import SAMPLE_RATE, Doubles

FRAMES_PER_PLAN = 8
"""One run of a plan transforms this many frames. A larger number saves calls on long recordings,
but wastes work on a live stream, which brings only a few frames at a time."""


def _load_pyfftw() -> ModuleType:
    """Load only the compiled core of pyFFTW.

    Importing the whole package also imports SciPy and Dask where they are installed, which takes
    longer than all the rest of our start-up.
    """
    name, package = "pyfftw.pyfftw", find_spec("pyfftw")
    spec = package and PathFinder.find_spec(name, package.submodule_search_locations)
    if name in sys.modules or spec is None or spec.loader is None:
        return import_module(name)
    core = module_from_spec(spec)
    spec.loader.exec_module(core)
    return core


_pyfftw = _load_pyfftw()


class _FramePlans(threading.local):
    """A plan owns its input and output arrays, so each thread needs plans of its own."""

    def __init__(self) -> None:
        self._plans: dict[tuple[int, type], Any] = {}

    def get(self, size: int, precision: type) -> Any:
        if (size, precision) not in self._plans:
            self._plans[size, precision] = _new_plan((FRAMES_PER_PLAN, size), precision)
        return self._plans[size, precision]


_frame_plans = _FramePlans()


def spectra(frames: NDArray[Any], size: int | None = None) -> NDArray[Any]:
    """The complex spectrum of each row of `frames`, as [frame, size // 2 + 1].

    Frames are padded with zeros to `size`, which by default is their own length.
    """
    count, length = frames.shape
    size = size or length
    if length > size:
        raise ValueError(f"frames of {length} samples are longer than the FFT of {size}")
    plan = _frame_plans.get(size, _precision_of(frames))
    inputs, outputs = plan.input_array, plan.output_array
    inputs[:, length:] = 0
    result = np.empty((count, outputs.shape[1]), outputs.dtype)
    for start in range(0, count, FRAMES_PER_PLAN):
        rows = min(FRAMES_PER_PLAN, count - start)
        inputs[:rows, :length] = frames[start : start + rows]
        plan.execute()
        result[start : start + rows] = outputs[:rows]
    return result


def power_spectra(frames: NDArray[Any], size: int | None = None) -> NDArray[Any]:
    """The squared magnitudes of `spectra`, with no scaling."""
    values = spectra(frames, size)
    return values.real**2 + values.imag**2


def bin_frequencies(size: int) -> Doubles:
    """The frequency in Hz of each bin of an FFT over `size` samples."""
    return np.arange(size // 2 + 1, dtype=np.float64) * (SAMPLE_RATE / size)


def apply_gains(signal: NDArray[Any], gains: NDArray[Any]) -> NDArray[Any]:
    """Multiply each bin of a signal's spectrum by its gain, and transform the result back.

    The signal is padded with zeros to the even FFT size that has as many bins as there are gains.
    The result has that size too.
    """
    size, precision = 2 * (len(gains) - 1), _precision_of(signal)
    inverse = _new_plan((size,), precision, inverse=True)
    inverse.input_array[:] = _spectrum(signal, size, precision) * gains
    inverse.execute()
    return inverse.output_array / size


def convolve(signal: NDArray[Any], response: NDArray[Any]) -> NDArray[Any]:
    """The full convolution, which has len(signal) + len(response) - 1 samples."""
    if not len(signal) or not len(response):
        return np.empty(0, _precision_of(signal))
    length = len(signal) + len(response) - 1
    size = 2 * _pyfftw.next_fast_len((length + 1) // 2)
    return apply_gains(signal, _spectrum(response, size, _precision_of(signal)))[:length]


def _spectrum(signal: NDArray[Any], size: int, precision: type) -> NDArray[Any]:
    """Whole signals come in any size and may be large, so their plans are not kept."""
    plan = _new_plan((size,), precision)
    plan.input_array[: len(signal)] = signal
    plan.execute()
    return plan.output_array


def _new_plan(shape: tuple[int, ...], precision: type, inverse: bool = False) -> Any:
    """A plan for real signals along the last axis, on aligned arrays that start as zeros."""
    bins = shape[-1] // 2 + 1
    real = _pyfftw.zeros_aligned(shape, precision)
    spectrum = _pyfftw.zeros_aligned((*shape[:-1], bins), np.result_type(precision, np.complex64))
    if inverse:
        return _pyfftw.FFTW(spectrum, real, direction="FFTW_BACKWARD", flags=("FFTW_ESTIMATE",))
    return _pyfftw.FFTW(real, spectrum, flags=("FFTW_ESTIMATE",))


def _precision_of(values: NDArray[Any]) -> type:
    return np.float64 if values.dtype == np.float64 else np.float32
