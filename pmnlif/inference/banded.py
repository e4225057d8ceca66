"""Concave functions whose Hessian is banded, in the layout of `kernels.banded`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import blas, lapack

from pmnlif.kernels.banded import inverse_diagonal

LARGEST_BAND = 500_000_000  # entries
_DAMPINGS = (0.0, *10.0 ** np.arange(-10, 7, 2))


class Expansion(NamedTuple):
    """A concave function near one point. Curvature is minus the Hessian, computed on demand."""

    value: float
    gradient: np.ndarray
    times: Callable[[np.ndarray], np.ndarray]  # the curvature times a vector
    band: Callable[[], np.ndarray]
    cheap: bool = True  # whether the band costs no more than a few gradients


type Expand = Callable[[np.ndarray], Expansion]


def check_band(rows: int, width: int) -> None:
    """Raise before a band that is too large is allocated."""
    if rows * width > LARGEST_BAND:
        raise ValueError(
            f"{rows:,} unknown values, each tied to {width:,} others, need a Hessian of "
            f"{8e-9 * rows * width:,.0f} GB, and the limit is {8e-9 * LARGEST_BAND:g} GB. Decode "
            "fewer frames at a time with epochs=, or fit fewer channels or coarser frames."
        )


def zero_band(rows: int, width: int) -> np.ndarray:
    """Allocate a band."""
    check_band(rows, width)
    return np.zeros((rows, width))


def band_times(band: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Multiply a symmetric band by a vector."""
    if band.shape[1] == 1:
        return band[:, 0] * vector
    return blas.dsbmv(band.shape[1] - 1, 1.0, band.T, vector, lower=True)


@dataclass(frozen=True, eq=False)
class BandedFactor:
    """The Cholesky factor `L` of a Gaussian's precision."""

    band: np.ndarray
    damping: float  # the share that was added to the diagonal to make it positive definite

    @classmethod
    def of(cls, *bands: np.ndarray, room: Self | None = None) -> Self:
        """Factorise the sum of some bands, in the memory of a spent factor if it fits."""
        widest, *others = sorted(bands, key=lambda band: -band.shape[1])
        total = room.band if room and room.band.shape == widest.shape else np.empty_like(widest)
        for damping in _DAMPINGS:
            total[:] = widest
            for band in others:
                total[:, : band.shape[1]] += band
            if damping:
                size = np.abs(total[:, 0])
                total[:, 0] += damping * np.maximum(size, np.median(size))
            factor, failed = lapack.dpbtrf(total.T, lower=True, overwrite_ab=True)
            if not failed and np.isfinite(factor[0]).all():
                return cls(factor.T, damping)
        raise ValueError("The Hessian is not finite. Check that the prior has the right units.")

    def _solve(self, vector: np.ndarray, transposed: bool) -> np.ndarray:
        reach = self.band.shape[1] - 1
        return blas.dtbsv(reach, self.band.T, vector, lower=True, trans=transposed)

    def whiten(self, gradient: np.ndarray) -> np.ndarray:
        """Return `L^-1 gradient`, which is in standard deviations."""
        return self._solve(gradient, False)

    def colour(self, noise: np.ndarray) -> np.ndarray:
        """Return `L^-T noise`, which turns a standard normal into the Gaussian."""
        return self._solve(noise, True)

    def variances(self) -> np.ndarray:
        """Return the Gaussian's marginal variances."""
        return inverse_diagonal(self.band)

    @property
    def log_precisions(self) -> np.ndarray:
        """Each variable's log precision given the later ones, with the earlier integrated out."""
        return 2 * np.log(self.band[:, 0])
