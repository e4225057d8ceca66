"""The L-NLIF likelihood of many intervals, laid end to end, by either method."""

import numpy as np

from pmnlif.kernels.chain import fill_margin, pull_back_margin, tabulate_jumps
from pmnlif.kernels.density import density_interval, make_workspace
from pmnlif.kernels.genz import genz_interval
from pmnlif.kernels.jit import helper, kernel
from pmnlif.kernels.likeliest_path import empty_path, find_path
from pmnlif.kernels.reversed_chain import reverse_chain
from pmnlif.kernels.sobol import DIMENSIONS, sobol_table

type LogpAndGradients = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]


@helper
def longest_interval(
    drive: np.ndarray, lengths: np.ndarray, spiked: np.ndarray, watched: np.ndarray
) -> int:
    """Check that the sizes agree, since no kernel checks an index, and return the longest."""
    longest, remaining = 1, drive.size
    for length in lengths:
        if length < 1 or length > remaining:
            remaining = -1
            break
        longest, remaining = max(longest, length), remaining - length
    if remaining:
        raise ValueError("lengths must be at least 1 each, and add up to the length of drive")
    if spiked.size != lengths.size or watched.size != drive.size:
        raise ValueError("spiked needs one flag per interval, and constraints one per bin")
    return longest


@kernel
def interval_logp(
    drive: np.ndarray,
    lengths: np.ndarray,
    spiked: np.ndarray,
    watched: np.ndarray,
    decay: float,
    noise: float,
    v_reset: float,
    points: int,
    gradient: bool,
) -> LogpAndGradients:
    """Return each interval's log-probability, and its gradient.

    `watched` marks the bins whose threshold counts; an interval's last bin always does.
    `points` is zero for density evolution, or Genz's number of points.

    The gradients are in the drive (by bin), and in the decay, noise and reset (by interval).
    They mean nothing unless `gradient` is set. Where a parameter is out of range or an input
    is not finite, the log-probability is NaN.
    """
    longest = longest_interval(drive, lengths, spiked, watched)
    logp, d_drive = np.full(lengths.size, np.nan), np.zeros(drive.size)
    d_decay, d_noise, d_reset = np.zeros(logp.size), np.zeros(logp.size), np.zeros(logp.size)
    if not (0.0 <= decay <= 1.0 and noise > 0.0):
        return logp, d_drive, d_decay, d_noise, d_reset

    jumps, margins = tabulate_jumps(decay, longest), np.empty(longest)
    path = empty_path(longest)
    work = make_workspace(jumps, path, 1 if points else longest, False)
    table = sobol_table(min(longest, DIMENSIONS) if points else 0, points)
    stop = 0
    for i in range(lengths.size):
        start, stop = stop, stop + lengths[i]
        margin, slope, seen = margins[: lengths[i]], d_drive[start:stop], watched[start:stop]
        if not fill_margin(margin, drive[start:stop], decay, noise, v_reset):
            continue
        cost = find_path(path, margin, seen, spiked[i], jumps)
        if points:
            steps = reverse_chain(margin, seen, spiked[i], jumps)
            logp[i], direct = genz_interval(steps, path, table, i, gradient, slope)
        else:
            logp[i], direct = density_interval(
                margin, seen, spiked[i], gradient, slope, jumps, work
            )
            logp[i] -= cost
        if gradient:
            indirect, d_noise[i], d_reset[i] = pull_back_margin(
                slope, margin, decay, noise, v_reset
            )
            d_decay[i] = direct + indirect
    return logp, d_drive, d_decay, d_noise, d_reset
