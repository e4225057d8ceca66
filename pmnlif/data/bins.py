"""The one rule for bin edges: bin `t` is `[t dt, (t + 1) dt)`, give or take rounding."""

import numpy as np

# In bins. A time this little short of an edge counts as on it: 0.043 / 0.001 is 42.99999999999999.
TIME_TOLERANCE = 1e-6
# Durations are sums of rounded frame times, so an epoch may fall shorter of its last edge.
_EPOCH_TOLERANCE = 1e-3


def bin_of(times: np.ndarray, dt: float) -> np.ndarray:
    """Return the bin that holds each time."""
    position = times / dt
    return np.floor(position + TIME_TOLERANCE + 4 * np.spacing(np.abs(position))).astype(np.int64)


def whole_bins(start: float, stop: float, dt: float) -> tuple[int, int]:
    """Return the first bin that lies wholly in `[start, stop]`, and the number that do."""
    first = int(np.ceil(start / dt - _EPOCH_TOLERANCE))
    return first, int(np.floor(stop / dt + _EPOCH_TOLERANCE)) - first
