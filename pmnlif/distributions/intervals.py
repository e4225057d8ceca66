"""`interval_logp`: the L-NLIF likelihood as a differentiable expression."""

from typing import Literal

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pytensor.graph.basic import Constant

from pmnlif.kernels.methods import check_lengths, choose_method, kernel_points
from pmnlif.ops.base import Tensor
from pmnlif.ops.intervals import IntervalLogp


def as_tensor(name: str, value: Tensor, ndim: int) -> Tensor:
    """Return a user's argument as a tensor, if it has `ndim` axes and is not known to be NaN."""
    tensor = pt.as_tensor(np.asarray(value) if isinstance(value, list | tuple | float) else value)
    if tensor.ndim != ndim:
        kind = "a single number" if ndim == 0 else "one-dimensional"
        raise ValueError(f"{name} must be {kind}, but has {tensor.ndim} dimension(s).")
    if isinstance(tensor, Constant) and not np.isfinite(tensor.data).all():
        raise ValueError(f"{name} holds NaN or infinity. Every value must be finite.")
    return tensor


def watched_bins(constraints: Tensor | None, bins: Tensor) -> Tensor:
    """Return a user's `constraints` as a mask over `bins`."""
    if constraints is None:
        return pt.ones(bins.shape, dtype=bool)
    mask = pt.as_tensor(constraints)
    if mask.ndim != 1 or mask.dtype != "bool":
        raise ValueError(
            "constraints must be True or False for each bin, so that it stays fixed while "
            "parameters move. pn.closest_constraints makes such a mask from a number."
        )
    return mask


def checked_points(
    method: str | None, points: int | None, constraints: Tensor | None, threshold: str
) -> Tensor:
    """Check a first-order cell's options, and return the kernel's `points`."""
    count = kernel_points(choose_method(method, threshold), points)
    if threshold == "continuous" and constraints is not None:
        raise ValueError("A continuous threshold is watched all the time. Leave out constraints=.")
    return pt.as_tensor(count)


def interval_logp(
    drive: Tensor,
    lengths: Tensor,
    *,
    decay: Tensor,
    noise: Tensor,
    v_reset: Tensor = 0.0,
    spiked: Tensor = True,
    method: Literal["density", "genz"] = "density",
    points: int | None = None,
    constraints: Tensor | None = None,
    threshold: Literal["binned", "continuous"] = "binned",
) -> Tensor:
    """Return the log-probability of each interval of a noisy leaky integrate-and-fire cell.

    An interval starts from `v_reset` and steps as `V[t] = decay V[t-1] + drive[t] + noise N(0, 1)`.
    `V` stays below 1 before the last bin, and in the last reaches it if the interval `spiked`.
    The result is a PyTensor vector, differentiable in `drive`, `decay`, `noise` and `v_reset`.

    Parameters
    ----------
    drive : vector
        The drive in each bin, with all intervals end to end.
    lengths : vector of int
        Each interval's number of bins, its last included.
    decay, noise, v_reset : scalar
        With `0 <= decay <= 1` and `noise > 0`.
    spiked : bool, or one per interval
        False marks a censored interval, which ends with no spike.
    method : "density" or "genz"
        Density evolution is exact to about 1e-7 nats. Genz's is a quasi-Monte Carlo estimate.
    points : int, optional
        The number of Genz's points: a power of two, 256 by default.
    constraints : vector of bool, optional
        The bins whose threshold counts, as from `closest_constraints`. The default is all.
        Leaving some out overestimates the probability.
    threshold : "binned" or "continuous"
        Whether `V` can also cross between bins. That needs density evolution, every constraint,
        and `v_reset < 1`.

    Examples
    --------
    >>> interval_logp([0.4, 0.4, 0.4, 1.0], [3, 1], decay=0.95, noise=0.1).eval().round(3)
    array([-0.29 , -0.693])
    """
    drive, lengths = as_tensor("drive", drive, 1), as_tensor("lengths", lengths, 1)
    if isinstance(lengths, Constant):
        check_lengths(lengths.data, drive.type.shape[0])
    spiked = pt.as_tensor(np.array(spiked) if isinstance(spiked, bool) else spiked)
    flags = pt.full(lengths.shape, spiked) if spiked.ndim == 0 else as_tensor("spiked", spiked, 1)
    decay, noise = as_tensor("decay", decay, 0), as_tensor("noise", noise, 0)
    logp, *_ = IntervalLogp()(
        drive,
        lengths,
        flags,
        watched_bins(constraints, drive),
        decay,
        noise,
        as_tensor("v_reset", v_reset, 0),
        checked_points(method, points, constraints, threshold),
        np.array(threshold == "continuous"),
    )
    return check_parameters(
        logp, decay >= 0, decay <= 1, noise > 0, msg="0 <= decay <= 1, noise > 0"
    )
