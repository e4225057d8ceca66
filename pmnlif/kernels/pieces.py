"""Cutting a binned spike train into the pieces whose probabilities make its likelihood."""

import numpy as np

from pmnlif.kernels.filters import check_epochs
from pmnlif.kernels.jit import helper, kernel

type Pieces = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]


@helper
def piece_bounds(
    spikes: np.ndarray, lengths: np.ndarray, context: np.ndarray, from_reset: bool, dead: int
) -> Pieces:
    """Return the pieces' first bins, then their lengths, spike flags, intervals and signs.

    A piece starts at a reset. Most are whole intervals. But each epoch's first `context` bins
    are given, not scored, so an interval that begins among them is conditioned on its silence
    so far: that silence is a second piece of the same interval, with sign -1.

    The `dead` bins after each spike are left out, which can leave a piece with none.
    """
    check_epochs(lengths, spikes.size)
    if context.size != lengths.size:
        raise ValueError("context needs one entry per epoch")
    most = np.count_nonzero(spikes) + 2 * lengths.size
    firsts, sizes, owners = (
        np.empty(most, np.int64),
        np.empty(most, np.int64),
        np.empty(most, np.int64),
    )
    spiked, signs = np.empty(most, np.bool_), np.empty(most)
    count = interval = stop = 0
    for epoch in range(lengths.size):
        start, stop = stop, stop + lengths[epoch]
        scored, first = start + context[epoch], start if from_reset else -1
        held = 0
        for t in range(start, stop):
            if spikes[t] != 0 and spikes[t] != 1:
                raise ValueError("each bin must hold 0 or 1 spikes: use a smaller dt")
            if first >= 0 and t >= scored and (spikes[t] or t == stop - 1):
                if first < scored:
                    firsts[count], sizes[count] = first + held, max(scored - first - held, 0)
                    spiked[count], owners[count], signs[count] = False, interval, -1.0
                    count += 1
                firsts[count], sizes[count] = first + held, max(t + 1 - first - held, 0)
                spiked[count], owners[count], signs[count] = spikes[t] == 1, interval, 1.0
                count, interval = count + 1, interval + 1
            if spikes[t]:
                first, held = t + 1, dead
    return firsts[:count], sizes[:count], spiked[:count], owners[:count], signs[:count]


@kernel
def cut_pieces(
    spikes: np.ndarray, lengths: np.ndarray, context: np.ndarray, from_reset: bool, dead: int
) -> Pieces:
    """As `piece_bounds`, with all the pieces' bins end to end in place of their first."""
    firsts, sizes, spiked, owners, signs = piece_bounds(spikes, lengths, context, from_reset, dead)
    bins, at = np.empty(sizes.sum(), np.int64), 0
    for piece in range(sizes.size):
        for t in range(firsts[piece], firsts[piece] + sizes[piece]):
            bins[at] = t
            at += 1
    return bins, sizes, spiked, owners, signs
