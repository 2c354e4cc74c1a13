"""What states emit: mixtures of Gaussians, or symbols of a codebook.

One object holds the densities of many *units*; states that are tied share a unit. Statistics are
plain arrays with the unit first, so they merge by addition.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from streamrec.audio.arrays import Doubles, Floats
from streamrec.hmm.clustering import nearest
from streamrec.hmm.scaled import sum_by_symbol

Frames = NDArray[Any]
"""Frames are [frame, dimension]. For discrete emissions with no codebook, each is one symbol."""
Units = NDArray[np.integer[Any]] | slice
Gather = Callable[[Doubles], Doubles]
"""Turns the occupancy [frame, unit] of the frames just scored into those units' statistics."""

ALL = slice(None)
NEVER = -1e30
"""This stands in for ln 0 where an infinity would lead to NaN."""
MIN_OCCUPANCY = 1e-6
"""A Gaussian or a unit with a lower occupancy than this keeps its parameters."""
SPLIT_OFFSET = 0.2
"""How far each half of a split Gaussian moves, in standard deviations."""


@dataclass(frozen=True)
class Mixtures:
    """A Gaussian mixture for each unit. A component with weight 0 is unused."""

    weights: Doubles
    """[unit, component]"""
    means: Doubles
    """[unit, component, dimension]"""
    covariances: Doubles
    """Diagonal ones are shaped like the means. Full ones have a second axis of dimensions."""
    floor: Doubles
    """The least variance of each dimension. No covariance is ever estimated narrower than this."""
    axes: Doubles | None = None
    """If this matrix is given, all the fields above describe `axes @ frame`."""

    @classmethod
    def flat(
        cls, units: int, mean: Doubles, variance: Doubles, floor: Doubles, full: bool = False
    ) -> Self:
        """The same single Gaussian for every unit."""
        variance = np.maximum(variance, floor)
        spread = np.diag(variance) if full else variance
        one = cls(np.ones((1, 1)), mean[None, None], spread[None, None], floor)
        return one.select(np.zeros(units, int))

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def full(self) -> bool:
        return self.covariances.ndim == 4

    @property
    def variances(self) -> Doubles:
        return np.diagonal(self.covariances, axis1=2, axis2=3) if self.full else self.covariances

    def select(self, units: Units) -> Self:
        return self._with(self.weights[units], self.means[units], self.covariances[units])

    def joined(self, *others: Self) -> Self:
        """These units, then those of the others."""
        width = max(each.weights.shape[1] for each in (self, *others))
        parts = [each._widened(width) for each in (self, *others)]
        return self._with(
            np.concatenate([part.weights for part in parts]),
            np.concatenate([part.means for part in parts]),
            np.concatenate([part.covariances for part in parts]),
        )

    def moments(self, frames: Frames) -> Doubles:
        """Return [frame, moment]: 1, then the frame x, then the squares or products of x.

        A Gaussian's log density is linear in these, and their sums are its statistics, so scoring
        and accumulating are one matrix product each.
        """
        count, size = frames.shape
        moments = np.empty((self._moment_count, count))
        x, products = moments[1 : 1 + size], moments[1 + size :]
        moments[0], x[:] = 1, frames.T if self.axes is None else self.axes @ frames.T
        if self.full:
            for row, block in enumerate(np.split(products, np.arange(size, 1, -1).cumsum())):
                np.multiply(x[row], x[row:], out=block)
        else:
            np.square(x, out=products)
        return moments.T

    @cached_property
    def coefficients(self) -> Doubles:
        """[component, unit, moment]. Their product with the moments is ln(weight × density)."""
        size = self.means.shape[2]
        if self.full:
            precision = np.linalg.inv(self.covariances)
            rows, columns = np.triu_indices(size)
            square = precision[..., rows, columns] * np.where(rows == columns, -0.5, -1)
            linear = (precision @ self.means[..., None])[..., 0]
            log_determinant = np.linalg.slogdet(self.covariances)[1]
        else:
            square, linear = -0.5 / self.covariances, self.means / self.covariances
            log_determinant = np.log(self.covariances).sum(2)
        exponent = size * np.log(2 * np.pi) + log_determinant + (linear * self.means).sum(2)
        constant = _log(self.weights) - exponent / 2
        if self.axes is not None:
            constant += np.linalg.slogdet(self.axes)[1]
        return np.concatenate([constant[..., None], linear, square], 2).swapaxes(0, 1).copy()

    def evaluate(self, frames: Frames, units: Units = ALL) -> tuple[Doubles, Gather]:
        """Return log-likelihoods [frame, unit], and a function from occupancy to statistics."""
        moments, coefficients = self.moments(frames), self.coefficients[:, units]
        shares = moments @ coefficients.swapaxes(1, 2)
        if len(shares) == 1:
            return shares[0], lambda occupancy: (occupancy.T @ moments)[:, None]
        best, total = _exponentiate(shares)

        def gather(occupancy: Doubles) -> Doubles:
            return ((shares * (occupancy / total)).swapaxes(1, 2) @ moments).swapaxes(0, 1)

        return best + np.log(total), gather

    def scores(self, frames: Frames) -> Floats:
        """Log-likelihoods [frame, unit] in single precision, which is enough to recognise."""
        best, total = _exponentiate(self.moments(frames).astype(np.float32) @ self._by_moment)
        return best + np.log(total)

    def empty_statistics(self) -> Doubles:
        """[unit, component, moment]"""
        return np.zeros((*self.weights.shape, self._moment_count))

    def updated(self, statistics: Doubles) -> Self:
        """The likeliest parameters that respect the floor."""
        size = self.means.shape[2]
        counts = statistics[..., 0]
        seen = counts > MIN_OCCUPANCY
        averages = statistics[seen] / counts[seen, None]
        means, covariances = self.means.copy(), self.covariances.copy()
        means[seen] = mean = averages[:, 1 : 1 + size]
        if self.full:
            rows, columns = np.triu_indices(size)
            products = np.empty((len(mean), size, size))
            products[:, rows, columns] = products[:, columns, rows] = averages[:, 1 + size :]
            covariances[seen] = self._floored(products - mean[:, :, None] * mean[:, None])
        else:
            covariances[seen] = np.maximum(averages[:, 1 + size :] - mean**2, self.floor)
        weights = normalised(np.where(seen, counts, 0), self.weights)
        return self._with(weights, means, covariances)

    def split(self, components: int | NDArray[np.integer[Any]]) -> Self:
        """Split the heaviest Gaussians until each unit has `components`, which may be an array."""
        wanted = np.broadcast_to(components, len(self))
        grown = self._widened(max(int(wanted.max()), self.weights.shape[1]))
        while len(units := np.flatnonzero(np.count_nonzero(grown.weights, 1) < wanted)):
            old = units, grown.weights[units].argmax(1)
            new = units, grown.weights[units].argmin(1)
            offset = SPLIT_OFFSET * np.sqrt(grown.variances[old])
            grown.weights[old] = grown.weights[new] = grown.weights[old] / 2
            grown.means[new] = grown.means[old] + offset
            grown.means[old] -= offset
            grown.covariances[new] = grown.covariances[old]
        return grown

    def sample(self, units: NDArray[np.integer[Any]], random: np.random.Generator) -> Frames:
        """One frame from each of `units`."""
        chosen = units, draw(self.weights[units], random)
        noise = random.standard_normal(self.means[chosen].shape)
        if self.full:
            roots = np.linalg.cholesky(self.covariances)[chosen]
            frames = self.means[chosen] + (roots @ noise[..., None])[..., 0]
        else:
            frames = self.means[chosen] + np.sqrt(self.covariances[chosen]) * noise
        return frames if self.axes is None else np.linalg.solve(self.axes, frames.T).T

    @cached_property
    def _by_moment(self) -> Floats:
        return np.ascontiguousarray(self.coefficients.swapaxes(1, 2), np.float32)

    @property
    def _moment_count(self) -> int:
        size = self.means.shape[2]
        return 1 + size + (size * (size + 1) // 2 if self.full else size)

    def _with(self, weights: Doubles, means: Doubles, covariances: Doubles) -> Self:
        return replace(self, weights=weights, means=means, covariances=covariances)

    def _widened(self, width: int) -> Self:
        """A copy that is padded to `width` with unused components."""
        present = self.weights.shape[1]
        order = np.minimum(np.arange(width), present - 1)
        weights = self.weights[:, order] * (np.arange(width) < present)
        return self._with(weights, self.means[:, order], self.covariances[:, order])

    def _floored(self, covariances: Doubles) -> Doubles:
        """Raise each eigenvalue to at least 1, in the space where the floor is the identity."""
        scale = np.sqrt(np.outer(self.floor, self.floor))
        values, vectors = np.linalg.eigh(covariances / scale)
        return (vectors * np.maximum(values, 1)[:, None]) @ vectors.swapaxes(1, 2) * scale


@dataclass(frozen=True)
class Discrete:
    """A table of symbol probabilities for each unit."""

    probabilities: Doubles
    """[unit, symbol]"""
    floor: float = 0.0
    """No symbol is ever estimated less likely than this."""
    codebook: Doubles | None = None
    """[symbol, dimension]. With it frames are vectors, and each stands for its nearest entry."""
    scale: Doubles | float = 1.0
    """Each dimension of a frame is divided by this before it is compared with the codebook."""

    def __len__(self) -> int:
        return len(self.probabilities)

    def select(self, units: Units) -> Self:
        return replace(self, probabilities=self.probabilities[units])

    def joined(self, *others: Self) -> Self:
        """These units, then those of the others."""
        return replace(self, probabilities=np.vstack([e.probabilities for e in (self, *others)]))

    def evaluate(self, frames: Frames, units: Units = ALL) -> tuple[Doubles, Gather]:
        """Return log-likelihoods [frame, unit], and a function from occupancy to statistics."""
        symbols = frames if self.codebook is None else nearest(frames / self.scale, self.codebook)
        size = self.probabilities.shape[1]

        def gather(occupancy: Doubles) -> Doubles:
            rows = np.ascontiguousarray(occupancy, np.float64)
            return sum_by_symbol(np.ascontiguousarray(symbols, np.int32), rows, size).T

        return self._log_table[:, units].take(symbols, 0), gather

    def scores(self, frames: Frames) -> Floats:
        return self.evaluate(frames)[0].astype(np.float32)

    def empty_statistics(self) -> Doubles:
        """[unit, symbol]"""
        return np.zeros_like(self.probabilities)

    def updated(self, statistics: Doubles) -> Self:
        """The likeliest probabilities that respect the floor."""
        table = normalised(statistics, self.probabilities)
        held = np.zeros(table.shape, bool)
        while (low := (table < self.floor) & ~held).any():
            held |= low
            rest = 1 - self.floor * held.sum(1, keepdims=True)
            table = np.where(held, self.floor, rest * normalised(table * ~held, table))
        return replace(self, probabilities=table)

    def sample(self, units: NDArray[np.integer[Any]], random: np.random.Generator) -> Frames:
        """One frame from each of `units`."""
        symbols = draw(self.probabilities[units], random)
        return symbols if self.codebook is None else self.codebook[symbols] * self.scale

    @cached_property
    def _log_table(self) -> Doubles:
        return np.ascontiguousarray(_log(self.probabilities).T)


Emissions = Mixtures | Discrete


def normalised(counts: Doubles, fallback: Doubles) -> Doubles:
    """Scale each row so that it sums to 1. An empty row is taken from `fallback`."""
    totals = counts.sum(-1, keepdims=True)
    return np.where(totals > MIN_OCCUPANCY, counts / np.maximum(totals, MIN_OCCUPANCY), fallback)


def draw(rows: Doubles, random: np.random.Generator) -> NDArray[np.intp]:
    """Draw a random index from each row of weights."""
    sums = rows.cumsum(-1)
    return (sums <= random.random((*sums.shape[:-1], 1)) * sums[..., -1:]).sum(-1)


def _exponentiate(shares: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Exponentiate in place, relative to the best along axis 0. Return that best and the sum."""
    best = shares.max(0)
    shares -= best
    # Exponentials that underflow are slow, and add nothing.
    np.exp(np.maximum(shares, -60, out=shares), out=shares)
    return best, shares.sum(0)


def _log(probabilities: Doubles) -> Doubles:
    return np.log(probabilities, out=np.full(probabilities.shape, NEVER), where=probabilities > 0)
