"""Prior densities of the unknown values: the stimulus less its centre, channels varying fastest.

A density with a kink or an edge is softened by a self-concordant barrier. At a softness of 1
its curvature at the centre is that of a Gaussian of its own variance, and at 0 it is exact.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg

from pmnlif.data.arrays import ages
from pmnlif.inference.banded import Expansion, band_times, zero_band
from pmnlif.kernels.banded import add_filtered_band

_SOFTNESSES = tuple(10.0 ** -np.arange(0, 6.1, 0.5))
_SNAP = 1e-4  # scales; the last barrier leaves a value this close to a kink or an edge


class Density(ABC):
    """A log-concave density, up to a constant."""

    softnesses: tuple[float, ...] = (1.0,)  # by stage of the search for the MAP
    bound: np.ndarray | None = None  # on each value's magnitude

    @abstractmethod
    def expand(self, x: np.ndarray, softness: float) -> Expansion:
        """Return the log density near `x`."""

    def stimulus(self, x: np.ndarray, centre: np.ndarray) -> np.ndarray:
        """Return the stimulus that is nearest to `centre + x` among the possible ones."""
        return centre + x

    def snapped(self, x: np.ndarray) -> np.ndarray:
        """Put the values that only the barrier holds off a kink or an edge on it."""
        return x


def _separable(value: float, gradient: np.ndarray, curvature: np.ndarray) -> Expansion:
    return Expansion(value, gradient, lambda v: curvature * v, lambda: curvature[:, None])


@dataclass(frozen=True, eq=False)
class SparseDensity(Density):
    """`exp(-sum of |x| / scale)`."""

    scale: np.ndarray
    softnesses = _SOFTNESSES

    def expand(self, x: np.ndarray, softness: float) -> Expansion:
        """Return the log density near `x`."""
        size = np.abs(x) / self.scale
        if not softness:
            return _separable(-size.sum(), -np.sign(x) / self.scale, np.zeros(x.size))
        root = np.hypot(size, softness)
        slope = 1 / ((root + softness) * self.scale**2)
        value = np.sum(softness * np.log(root + softness) - root)
        return _separable(value, -slope * x, slope * softness / root)

    def snapped(self, x: np.ndarray) -> np.ndarray:
        """Make exact zeros."""
        return np.where(np.abs(x) < _SNAP * self.scale, 0.0, x)


@dataclass(frozen=True, eq=False)
class BoxDensity(Density):
    """Flat where `|x| <= bound`."""

    low: np.ndarray  # of a frame, in the stimulus's units
    high: np.ndarray
    bound: np.ndarray
    softnesses = _SOFTNESSES

    def stimulus(self, x: np.ndarray, centre: np.ndarray) -> np.ndarray:
        """Return the stimulus, with the edges exactly as the user gave them."""
        bound = self.bound.reshape(x.shape)
        return np.select([x <= -bound, x >= bound], [self.low, self.high], centre + x)

    def expand(self, x: np.ndarray, softness: float) -> Expansion:
        """Return the log density near `x`."""
        above, below, weight = self.bound - x, self.bound + x, 1.5 * softness
        if not softness or min(above.min(), below.min()) <= 0:
            value = -np.inf if softness or (np.abs(x) > self.bound).any() else 0.0
            return _separable(value, np.zeros(x.size), np.zeros(x.size))
        value = weight * np.log(above * below / self.bound**2).sum()
        return _separable(value, weight * (1 / below - 1 / above), weight * (below**-2 + above**-2))

    def snapped(self, x: np.ndarray) -> np.ndarray:
        """Put values on the edges."""
        return np.where(np.abs(x) > (1 - _SNAP) * self.bound, np.sign(x) * self.bound, x)


@dataclass(frozen=True, eq=False)
class GaussianDensity(Density):
    """Mean zero, and a banded precision."""

    precision: np.ndarray

    def expand(self, x: np.ndarray, softness: float) -> Expansion:
        """Return the log density near `x`."""
        pull = band_times(self.precision, x)
        return Expansion(
            -0.5 * x @ pull, -pull, lambda v: band_times(self.precision, v), lambda: self.precision
        )

    @classmethod
    def autoregressive(cls, covariance: np.ndarray, channels: int, lengths: np.ndarray) -> Self:
        """Begin each stretch with a run of this covariance, and go on as its last frame does."""
        rows = whitener(covariance[: lengths.max() * channels, : lengths.max() * channels])
        order = len(rows) // channels - 1
        band, starts = zero_band(lengths.sum() * channels, len(rows)), np.cumsum(lengths) - lengths
        # A stretch's first frames have a shorter past, and the rest share one filter.
        for start, length in zip(starts, np.minimum(lengths, order), strict=True):
            _add_rows(band[start * channels :], rows[: length * channels, : length * channels])
        settled = ages(lengths) >= order
        for row in rows[order * channels :]:
            taps = row.reshape(-1, channels)[::-1].copy()
            add_filtered_band(band, settled.astype(float)[:, None], taps, lengths)
        return cls(band)

    @classmethod
    def dense(cls, covariance: np.ndarray, reported: np.ndarray, channels: int) -> Self:
        """Give each run of reported frames the covariance, and each other frame its first block."""
        rows, band = whitener(covariance), zero_band(reported.size * channels, len(covariance))
        for frame in np.flatnonzero(~reported):
            _add_rows(band[frame * channels :], rows[:channels, :channels])
        for frame in np.flatnonzero(reported)[:: len(rows) // channels]:
            _add_rows(band[frame * channels :], rows)
        return cls(band)


def stacked_covariance(autocovariance: np.ndarray) -> np.ndarray:
    """Return the covariance of as many frames in a row as there are lags."""
    (count, channels, _), index = autocovariance.shape, np.arange(len(autocovariance))
    both_ways = np.concatenate([autocovariance[:0:-1].swapaxes(1, 2), autocovariance])
    blocks = both_ways[index[:, None] - index + count - 1]
    return blocks.swapaxes(1, 2).reshape(count * channels, -1)


def whitener(covariance: np.ndarray) -> np.ndarray:
    """Return the lower triangular matrix that turns these values into standard normals."""
    try:
        root = linalg.cholesky(covariance, lower=True)
        if (root.diagonal() < 1e-6 * np.sqrt(covariance.diagonal())).any():
            raise linalg.LinAlgError
    except linalg.LinAlgError:
        raise ValueError(
            "The prior's covariance is not positive definite, or so smooth as to be singular. "
            "Add a little to its variance, or lower its order or its timescale."
        ) from None
    return linalg.solve_triangular(root, np.eye(len(root)), lower=True)


def _add_rows(band: np.ndarray, rows: np.ndarray) -> None:
    precision = rows.T @ rows
    for distance in range(len(precision)):
        band[: len(precision) - distance, distance] += precision.diagonal(distance)
