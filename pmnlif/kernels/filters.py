"""Causal filters that stop at epoch edges, and their adjoints.

`lengths` gives each epoch's number of samples. No lagged copy of a signal is ever stored.
"""

import numba
import numpy as np

from pmnlif.kernels.jit import helper, kernel

_CHUNK = 1024  # samples that stay in cache while every lag visits them


@helper
def check_epochs(lengths: np.ndarray, size: int) -> None:
    """Raise unless the epochs tile `size` samples. The kernels check no index themselves."""
    for length in lengths:
        size = size - length if 0 <= length <= size else -1
    if size:
        raise ValueError("the epochs' lengths must add up to the length of the signal")


@numba.njit(fastmath={"reassoc", "contract"})  # a sum is vectorised only if it may be reordered
def dot(left: np.ndarray, right: np.ndarray) -> float:
    """Return the inner product, as far as `left` reaches."""
    result = 0.0
    for index in range(left.size):
        result += left[index] * right[index]
    return result


@helper
def add_scaled(target: np.ndarray, source: np.ndarray, factor: float) -> None:
    """Add `factor * source` to `target`, as far as the shorter of them reaches."""
    for index in range(min(target.size, source.size)):
        target[index] += factor * source[index]


@kernel
def filter_frames(taps: np.ndarray, frames: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Return `sum of taps[lag, channel] frames[channel, t - lag]`, from lag 0."""
    check_epochs(lengths, frames.shape[1])
    if taps.shape[1] != frames.shape[0]:
        raise ValueError("the filter and the stimulus must have the same channels")
    output, stop = np.zeros(frames.shape[1]), 0
    for length in lengths:
        start, stop = stop, stop + length
        for first in range(start, stop, _CHUNK):
            last = min(first + _CHUNK, stop)
            for channel in range(frames.shape[0]):
                for lag in range(taps.shape[0]):
                    begin = max(first, start + lag)
                    add_scaled(
                        output[begin:last], frames[channel, begin - lag :], taps[lag, channel]
                    )
    return output


@kernel
def filter_frames_adjoint(
    taps: np.ndarray, response: np.ndarray, lengths: np.ndarray
) -> np.ndarray:
    """Apply the adjoint of `filter_frames` in the frames, giving shape `(channels, frames)`."""
    check_epochs(lengths, response.size)
    frames, stop = np.zeros((taps.shape[1], response.size)), 0
    for length in lengths:
        start, stop = stop, stop + length
        for first in range(start, stop, _CHUNK):
            for channel in range(taps.shape[1]):
                for lag in range(taps.shape[0]):
                    target = frames[channel, first : first + _CHUNK]
                    add_scaled(target, response[first + lag : stop], taps[lag, channel])
    return frames


@kernel
def correlate_frames(
    response: np.ndarray, frames: np.ndarray, lengths: np.ndarray, n_lags: int
) -> np.ndarray:
    """Apply the adjoint of `filter_frames` in the taps, giving shape `(n_lags, channels)`."""
    check_epochs(lengths, frames.shape[1])
    check_epochs(lengths, response.size)
    taps, stop = np.zeros((n_lags, frames.shape[0])), 0
    for length in lengths:
        start, stop = stop, stop + length
        for first in range(start, stop, _CHUNK):
            last = min(first + _CHUNK, stop)
            for channel in range(frames.shape[0]):
                for lag in range(n_lags):
                    begin = max(first, start + lag)
                    taps[lag, channel] += dot(response[begin:last], frames[channel, begin - lag :])
    return taps


@helper
def feed_back(future: np.ndarray, taps: np.ndarray, count: int, last_only: bool) -> None:
    """Add a bin's spikes to the history current of the bins after it, or replace that current."""
    if last_only:
        future[: taps.size] = 0.0
    add_scaled(future, taps, 1.0 if last_only else float(count))


@kernel
def filter_spikes(
    taps: np.ndarray, spikes: np.ndarray, lengths: np.ndarray, last_only: bool
) -> np.ndarray:
    """Return `sum of taps[lag - 1] spikes[t - lag]` from lag 1, or the last spike's tap alone."""
    check_epochs(lengths, spikes.size)
    output, stop = np.zeros(spikes.size), 0
    for length in lengths:
        start, stop = stop, stop + length
        for t in np.flatnonzero(spikes[start:stop]):
            feed_back(output[start + t + 1 : stop], taps, spikes[start + t], last_only)
    return output


@kernel
def correlate_spikes(
    response: np.ndarray, spikes: np.ndarray, lengths: np.ndarray, last_only: bool, n_lags: int
) -> np.ndarray:
    """Apply the adjoint of `filter_spikes` to `response`, giving shape `(n_lags,)`."""
    check_epochs(lengths, spikes.size)
    check_epochs(lengths, response.size)
    taps, stop = np.zeros(n_lags), 0
    for length in lengths:
        start, stop = stop, stop + length
        reach = stop
        for t in np.flatnonzero(spikes[start:stop])[::-1]:
            count = 1.0 if last_only else float(spikes[start + t])
            add_scaled(taps, response[start + t + 1 : reach], count)
            if last_only:
                reach = start + t + 1
    return taps
