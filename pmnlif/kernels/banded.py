"""Symmetric banded matrices, held as `band[i, d] = matrix[i + d, i]`.

That is LAPACK's lower band storage, transposed. Entries beyond the last row are zero.
"""

import numpy as np

from pmnlif.kernels.filters import add_scaled, check_epochs, dot
from pmnlif.kernels.jit import kernel


@kernel
def add_filtered_band(
    band: np.ndarray, inner: np.ndarray, taps: np.ndarray, lengths: np.ndarray
) -> None:
    """Add `K.T @ inner @ K` to `band`, where `K` is the matrix of `filter_frames`.

    `inner` is over frames, and `band` over frames and channels, with channels varying fastest.
    """
    (n_frames, reach), (n_lags, channels) = inner.shape, taps.shape
    check_epochs(lengths, n_frames)
    width = min(n_lags + reach - 1, lengths.max()) * channels
    if band.shape[0] != n_frames * channels or band.shape[1] < width:
        raise ValueError("the band is too small for this filter")
    backwards, row = taps[::-1].copy().ravel(), np.empty((n_lags + 2 * reach) * channels)
    stop = 0
    for length in lengths:
        start, stop = stop, stop + length
        for frame in range(start, stop):
            # This frame's row of `inner @ K`, of which `row[0]` is the frame `origin`.
            origin, end = frame - reach - n_lags + 2, 0
            row[:] = 0.0
            for other in range(max(frame - reach + 1, start), min(frame + reach, stop)):
                weight = inner[min(frame, other), abs(frame - other)]
                if weight != 0.0:
                    end = (other + 1 - origin) * channels
                    add_scaled(row[end - backwards.size :], backwards, weight)
            for lag in range(min(n_lags, frame - start + 1)):
                for channel in range(channels):
                    at = (frame - lag) * channels + channel
                    add_scaled(band[at], row[at - origin * channels : end], taps[lag, channel])


@kernel
def inverse_diagonal(factor: np.ndarray) -> np.ndarray:
    """Return the diagonal of a matrix's inverse, from the band of its Cholesky factor.

    Takahashi's recursion needs only the inverse's last square of the band's width, which is kept
    in a ring.
    """
    size, width = factor.shape
    window, column, result = np.zeros((width, width)), np.zeros(width), np.zeros(width)
    diagonal = np.empty(size)
    for i in range(size - 1, -1, -1):
        slot, scale = i % width, -1.0 / factor[i, 0]
        for d in range(1, width):
            column[slot + d - width * (slot + d >= width)] = scale * factor[i, d]
        column[slot] = 0.0
        for j in range(width):
            result[j] = dot(column, window[j])
        diagonal[i] = result[slot] = scale * scale + dot(column, result)
        for j in range(width):
            # Subnormal numbers are slow.
            kept = result[j] if abs(result[j]) > 1e-100 * diagonal[i] else 0.0
            window[slot, j] = window[j, slot] = kept
    return diagonal
