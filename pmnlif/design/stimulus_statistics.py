"""What a fit keeps of its training stimulus, for the decoder's priors."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pmnlif.data.arrays import Frames

MOST_CHANNELS = 256  # beyond them no correlation is kept
_MOST_LAGS = 64
_MOST_LAGGED_CHANNELS = 512


@dataclass(frozen=True, eq=False)
class StimulusStatistics:
    """Channels are flattened. The mean and the standard deviation are the term's own."""

    low: np.ndarray
    high: np.ndarray
    correlation: np.ndarray  # [lag, a, b]: of channel a with channel b, `lag` frames before
    n_frames: int

    @classmethod
    def of(cls, frames: Frames, mean: np.ndarray, sd: np.ndarray) -> Self:
        """Measure a stimulus. No pair of frames spans an epoch's edge."""
        values = frames.values.reshape(len(frames.values), -1)
        count, channels = values.shape
        correlation = np.empty((0, 0, 0))
        if channels <= MOST_CHANNELS:
            lags = min(_MOST_LAGS, _MOST_LAGGED_CHANNELS // channels, frames.lengths.max() - 1)
            standard = (values - mean.ravel()) / sd.ravel()
            apart = np.insert(standard, np.repeat(np.cumsum(frames.lengths), lags), 0.0, axis=0)
            # Dividing every lag by the same count keeps the estimate positive semidefinite.
            products = [apart[lag:].T @ apart[: len(apart) - lag] for lag in range(lags + 1)]
            correlation = np.array(products) / count
        return cls(values.min(axis=0), values.max(axis=0), correlation, frames.n_distinct)
