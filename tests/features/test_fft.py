import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from streamrec.features import fft

PRECISIONS = [np.float32, np.float64]


def noise(*shape, precision=np.float32):
    return np.random.default_rng(shape).normal(size=shape).astype(precision)


def assert_close(found, expected, precision):
    assert found.real.dtype == precision
    assert found.shape == expected.shape
    assert np.allclose(found, expected, 0, 20 * np.finfo(precision).eps * abs(expected).max())


@pytest.mark.parametrize("precision", PRECISIONS)
def test_spectra_equal_numpys_whatever_the_plan_held_before(precision):
    for length, size in [(512, None), (410, 512), (400, None), (399, None)]:
        frames = noise(21, length, precision=precision)
        expected = np.fft.rfft(frames.astype(np.float64), size)
        assert_close(fft.spectra(frames, size), expected, precision)
        assert_close(fft.power_spectra(frames, size), abs(expected) ** 2, precision)
    assert fft.power_spectra(noise(0, 400)).shape == (0, 201)
    assert np.allclose(fft.bin_frequencies(400), np.fft.rfftfreq(400, 1 / 16000))
    with pytest.raises(ValueError, match="longer than the FFT"):
        fft.spectra(noise(1, 513), 512)


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("size", [128, 256, 320, 400, 512, 1024, 2048, 4096])
def test_no_bit_of_a_spectrum_depends_on_the_frames_beside_it(size, precision):
    frames = noise(3 * fft.FRAMES_PER_PLAN + 1, size, precision=precision)
    together = fft.spectra(frames)
    fft.spectra(np.full_like(frames, np.nan))
    for pieces in (len(frames), 5, 2):
        apart = [fft.spectra(piece) for piece in np.array_split(frames, pieces)]
        assert np.array_equal(np.concatenate(apart), together)


def test_threads_get_what_they_would_get_alone():
    work = [noise(2000 + n, 512) for n in range(8)]
    with ThreadPoolExecutor(4) as threads:
        found = list(threads.map(fft.spectra, work))
    assert all(map(np.array_equal, found, map(fft.spectra, work)))


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("lengths", [(1, 1), (2, 2), (1000, 25), (31, 997)])
def test_a_convolution_equals_the_direct_sum(lengths, precision):
    signal, response = (noise(length, precision=precision) for length in lengths)
    expected = np.convolve(signal.astype(np.float64), response)
    assert_close(fft.convolve(signal, response), expected, precision)
    assert len(fft.convolve(signal[:0], response)) == 0


def test_only_the_core_of_pyfftw_is_loaded_and_a_program_can_still_import_the_rest():
    program = """
import sys, streamrec.features.fft
assert not {"pyfftw.interfaces", "scipy", "dask"} & set(sys.modules)
import pyfftw
assert pyfftw.builders.rfft(pyfftw.ones_aligned(4))()[0] == 4
"""
    subprocess.run([sys.executable, "-c", program], check=True)
