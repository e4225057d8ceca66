"""Matching the spikes of two trains."""

import numpy as np

from pmnlif.kernels.jit import kernel


@kernel
def count_coincidences(first: np.ndarray, second: np.ndarray, reach: int) -> int:
    """Return the most pairs of sorted bins within `reach` of each other, each spike in one pair."""
    i = j = pairs = 0
    while i < first.size and j < second.size:
        if abs(first[i] - second[j]) <= reach:
            i, j, pairs = i + 1, j + 1, pairs + 1
        elif first[i] < second[j]:
            i += 1
        else:
            j += 1
    return pairs
