"""Choosing between the two likelihood methods, and the constraints that Genz's keeps."""

import numpy as np
from numpy.typing import ArrayLike

from pmnlif.kernels.chain import fill_margin, tabulate_jumps
from pmnlif.kernels.jit import kernel
from pmnlif.kernels.sobol import BATCH, MOST_POINTS
from pmnlif.validation import one_of, real_array, whole_number

_DEFAULT_POINTS = 256


def kernel_points(method: str, points: int | None) -> int:
    """Check a user's choice of method, and return it as the kernel's `points`."""
    one_of("method", method, ("density", "genz"))
    if method == "density":
        if points is not None:
            raise ValueError("points applies to method='genz' only.")
        return 0
    count = _DEFAULT_POINTS if points is None else whole_number("points", points)
    if not BATCH <= count <= MOST_POINTS or count.bit_count() != 1:
        raise ValueError(
            f"points must be a power of two from {BATCH} to {MOST_POINTS}, not {count}."
        )
    return count


def check_lengths(lengths: np.ndarray, n_bins: int | None) -> None:
    """Raise unless `lengths` cuts `n_bins` bins into intervals."""
    if lengths.ndim != 1 or not np.all((lengths >= 1) & (lengths == np.round(lengths))):
        raise ValueError("lengths must list each interval's number of bins, at least 1.")
    if n_bins is not None and lengths.sum() != n_bins:
        raise ValueError(f"lengths add up to {lengths.sum():g} bins, but drive has {n_bins}.")


@kernel
def _standard_margins(
    drive: np.ndarray, lengths: np.ndarray, decay: float, v_reset: float
) -> np.ndarray:
    margin, jumps, stop = np.empty(drive.size), tabulate_jumps(decay, lengths.max()), 0
    for length in lengths:
        start, stop = stop, stop + length
        fill_margin(margin[start:stop], drive[start:stop], decay, 1.0, v_reset)
        for age in range(length):
            margin[start + age] /= jumps.sd[age + 1]
    return margin


def closest_constraints(
    drive: ArrayLike, lengths: ArrayLike, count: int, *, decay: float, v_reset: float = 0.0
) -> np.ndarray:
    """Pick the `count` bins of each interval whose threshold matters most.

    They are the last bin, and those where the noiseless voltage is fewest standard deviations
    below threshold. The arguments are those of `interval_logp`, as numbers, and the result is
    a mask over the bins to pass as its `constraints`.
    """
    bins, sizes = np.array(real_array("drive", drive)).ravel(), real_array("lengths", lengths)
    check_lengths(sizes, bins.size)
    sizes = sizes.astype(np.int64)
    margin = _standard_margins(bins, sizes, float(decay), float(v_reset))
    ends, interval = np.cumsum(sizes), np.repeat(np.arange(sizes.size), sizes)
    margin[ends - 1] = -np.inf
    rank = np.arange(bins.size) - (ends - sizes)[interval]
    mask = np.empty(bins.size, bool)
    mask[np.lexsort((margin, interval))] = rank < whole_number("count", count)
    return mask
