"""How many frames a membrane ties together: the width of a likelihood's band."""

import numpy as np

from pmnlif.data.arrays import Frames

WIDEST = 1000  # frames


def band_width(g: float, frames: Frames, negligible: float) -> int:
    """Return the number of diagonals within which a leak `g` fades to a `negligible` share."""
    reach = -np.log(negligible) / (g * frames.period)
    return int(min(reach + 3, WIDEST, frames.lengths.max()))


def trimmed(band: np.ndarray, negligible: float) -> np.ndarray:
    """Drop the outer diagonals that hold only a `negligible` share of the largest entry."""
    largest = np.maximum(band.max(axis=0), -band.min(axis=0))
    width = 1 + np.flatnonzero(largest >= negligible * largest[0])[-1] if largest[0] > 0 else 1
    return np.ascontiguousarray(band[:, :width])
