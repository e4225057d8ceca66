"""Scores that need repeats of one stimulus: the PSTH, and spike times against reliability."""

from itertools import permutations, product

import numpy as np

from pmnlif.kernels.coincidences import count_coincidences

_MOST_TRAINS = 30  # of each kind, among which pairs are formed


def variance_explained(data: np.ndarray, model: np.ndarray) -> float:
    """Return the share of the real PSTH's variance that the model explains. Rows are trials."""
    psth = data.mean(axis=0)
    # The model's PSTH is a mean of finitely many trials, whose noise is no fault of the model's.
    error = np.mean((psth - model.mean(axis=0)) ** 2 - model.var(axis=0, ddof=1) / len(model))
    return float(1 - error / psth.var()) if psth.var() else np.nan


def coincidence_factor(data: np.ndarray, model: np.ndarray | None, reach: int) -> float:
    """Return the mean coincidence factor between rows of counts, or among the rows of `data`.

    It is 1 for identical trains, and 0 for a Poisson train of the second one's rate.
    """
    size = data.shape[1]

    def spike_bins(rows: np.ndarray) -> list[np.ndarray]:
        return [np.repeat(np.arange(size), row) for row in rows[:_MOST_TRAINS]]

    pairs = (
        permutations(spike_bins(data), 2)
        if model is None
        else product(spike_bins(data), spike_bins(model))
    )
    factors = []
    for real, other in pairs:
        by_chance = (2 * reach + 1) * other.size / size
        if real.size + other.size and by_chance < 1:
            excess = count_coincidences(real, other, reach) - by_chance * real.size
            factors.append(excess / ((real.size + other.size) / 2 * (1 - by_chance)))
    return float(np.mean(factors)) if factors else np.nan
