"""Every instruction set that this processor has, against NumPy in double precision."""

import math

import numpy as np
import pytest

from streamrec.models.neural.kernels import INSTRUCTION_SETS, Arithmetic
from streamrec.models.neural.layers import Layers, pack_linear

pytestmark = pytest.mark.parametrize("kernels", INSTRUCTION_SETS)


def normal(*shape, seed=0):
    return np.random.default_rng([seed, *shape]).standard_normal(shape, np.float32)


def project(kernels, rows, weight, bias):
    return Layers(pack_linear("it", weight, bias), kernels).linear(rows, "it")


@pytest.mark.parametrize("count", [1, 3, 4, 9, 24])
def test_a_linear_layer_is_right_to_a_few_per_cent_in_loud_rows_and_quiet_ones(kernels, count):
    weight, bias = normal(48, 256), normal(48)
    rows = normal(count, 256) * np.geomspace(1e-2, 1e3, count, dtype=np.float32)[:, None]
    error = project(kernels, rows, weight, bias) - bias - rows.astype(float) @ weight.T
    assert (error.std(axis=1) < 0.04 * 16 * rows.std(axis=1)).all()


@pytest.mark.parametrize("weight_sign", [1, -1])
@pytest.mark.parametrize("row_sign", [1, -1])
def test_the_largest_products_do_not_overflow_16_bits(kernels, weight_sign, row_sign):
    """Each output's weights are all equal, or lie in one place, or round up in all eight places."""
    weight = np.zeros((16, 32), np.float32)
    weight[0], weight[1, 0], weight[2, :2], weight[3] = 1, 1, 1, np.tile([1, 1, -1, -1], 8)
    weight *= weight_sign
    rows = np.full((4, 32), row_sign, np.float32)
    found = project(kernels, rows, weight, np.zeros(16, np.float32))
    assert found == pytest.approx(rows @ weight.T, rel=0.04, abs=1e-3)


def test_every_instruction_set_sums_the_same_bytes(kernels):
    arguments = normal(7, 512), normal(32, 512), normal(32)
    expected = project("portable", *arguments)
    assert project(kernels, *arguments) == pytest.approx(expected, abs=2e-3)


def test_a_row_of_zeros_gives_the_bias(kernels):
    found = project(kernels, np.zeros((1, 16), np.float32), normal(16, 16), normal(16))
    assert found[0] == pytest.approx(normal(16))


def test_the_functions_of_floats_agree_with_their_formulas(kernels):
    arithmetic, rows, affine = Arithmetic(kernels), 5 * normal(5, 37), normal(2, 37)
    assert arithmetic.multiply(rows, normal(37, 32)) == pytest.approx(
        rows @ normal(37, 32), abs=1e-4
    )
    standard = (rows - rows.mean(1, keepdims=True)) / np.sqrt(rows.var(1, keepdims=True) + 1e-5)
    expected = standard * affine[0] + affine[1]
    assert arithmetic.normalise(rows, affine) == pytest.approx(expected, abs=1e-5)
    rows[0, :2] = 1e6, -1e6
    gelu = rows * (1 + np.vectorize(math.erf)(rows / 2**0.5)) / 2
    assert arithmetic.gelu(rows.copy()) == pytest.approx(gelu, abs=1e-3)


def test_attention_sees_the_newest_rows_that_fit_in_its_ring(kernels):
    heads, width, slots, arithmetic = 2, 16, 32, Arithmetic(kernels)
    keys = np.zeros((heads, width, slots), np.float32)
    values = np.zeros((heads, slots, width), np.float32)
    rows = normal(70, 3 * heads * width)
    query, key, value = rows.astype(float).reshape(70, 3, heads, width).transpose(1, 2, 0, 3)
    for start in range(0, 70, 7):
        found = arithmetic.attend(rows[start : start + 7], 5, keys, values, start)
        seen = slice(max(0, start + 7 - slots), start + 7)
        shares = np.exp(query[:, start : start + 5] @ key[:, seen].transpose(0, 2, 1))
        mixed = shares / shares.sum(2, keepdims=True) @ value[:, seen]
        assert found == pytest.approx(mixed.transpose(1, 0, 2).reshape(5, -1), abs=1e-4)


def test_arrays_that_do_not_fit_are_refused_before_they_are_read(kernels):
    arithmetic, ring = Arithmetic(kernels), np.zeros((1, 16, 16), np.float32)
    steps, affine = pack_linear("it", normal(16, 32), normal(16)).values()
    for call in (
        lambda: arithmetic.project(normal(2, 16), steps, affine),
        lambda: arithmetic.project(normal(0, 32), steps, affine),
        lambda: arithmetic.project(normal(2, 32), steps, normal(3, 32)),
        lambda: arithmetic.multiply(normal(2, 3), normal(4, 16)),
        lambda: arithmetic.multiply(normal(2, 3), normal(3, 15)),
        lambda: arithmetic.normalise(normal(2, 3), normal(2, 4)),
        lambda: arithmetic.attend(normal(17, 48), 1, ring, ring, 0),
        lambda: arithmetic.attend(normal(2, 48), 3, ring, ring, 0),
        lambda: arithmetic.attend(normal(2, 48), 1, ring, ring, -1),
        lambda: arithmetic.attend(normal(2, 96), 1, ring, ring, 0),
    ):
        with pytest.raises(ValueError, match="do not fit"):
            call()
