"""Plots of posterior draws. Each takes and returns axes."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

_COLOUR = "#1f5fa8"
_MS = 1e3


def filter_bands(ax: Axes, draws: xr.DataArray, estimate: np.ndarray) -> Axes:
    """Draw a one-channel filter's 50% and 95% credible bands over lag, and its MAP."""
    lags = _MS * draws[f"{draws.name}_lag"].to_numpy()
    ax.axhline(0, color="0.6", linewidth=0.6)
    for mass, opacity in ((0.95, 0.2), (0.5, 0.35)):
        low, high = draws.quantile([(1 - mass) / 2, (1 + mass) / 2], ("chain", "draw"))
        ax.fill_between(lags, low, high, color=_COLOUR, alpha=opacity, lw=0, label=f"{mass:.0%}")
    ax.plot(lags, estimate, color="black", linewidth=1.2, label="MAP")
    ax.set_xlim(0, lags[-1])
    return ax


def time_constant(ax: Axes, g: xr.DataArray, estimate: float) -> Axes:
    """Draw the posterior of `1/g`, and its MAP."""
    ax.hist(_MS / g.to_numpy().ravel(), bins=30, density=True, color=_COLOUR, alpha=0.5)
    ax.axvline(_MS / estimate, color="black", linewidth=1.2, label="MAP")
    ax.set(xlabel="1/g (ms)", ylabel="posterior density (1/ms)")
    return ax
