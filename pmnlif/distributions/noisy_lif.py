"""`NoisyLIF`: the L-NLIF as a distribution over binned spike trains."""

from typing import Any, Literal

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pytensor.graph.basic import Constant
from pytensor.tensor.blockwise import Blockwise

from pmnlif.distributions.intervals import as_tensor, watched_bins
from pmnlif.distributions.trains import (
    SETTING_SIGNATURE,
    Setting,
    TrainDistribution,
    TrainRV,
    read_setting,
    real,
)
from pmnlif.kernels.membrane import step_constants
from pmnlif.kernels.methods import kernel_points
from pmnlif.kernels.simulation import THRESHOLD
from pmnlif.ops.base import Tensor
from pmnlif.ops.intervals import IntervalLogp
from pmnlif.ops.trains import SimulateCell


class NoisyLIFRV(TrainRV):
    """The random variable behind `NoisyLIF`."""

    name = "noisy_lif"
    extended_signature = f"[rng],[size],{SETTING_SIGNATURE},(),(),(),(),(),(t)->[rng],(t)"
    _print_name = ("NoisyLIF", "\\operatorname{NoisyLIF}")

    @classmethod
    def simulate(cls, rng: Any, size: Any, setting: Setting, *own: Tensor) -> tuple[Any, Tensor]:
        """Return the next generator, and trains of shape `size`."""
        g, sigma, v_leak, v_reset, *_ = own
        decay, gain, noise = step_constants(g, sigma, setting.dt, pt)
        next_rng, kicks = pt.random.normal(size=size, rng=rng, return_next_rng=True)
        scalars = pt.stack(
            [THRESHOLD, noise, 0.0, setting.dt, decay, 0.0, v_reset, setting.last_only]
        )
        no_rate = np.ones(1), np.zeros(5), np.empty((0, 5))  # a recovery and a link, both unused
        drive, after_spike = gain * (g * v_leak + setting.current), gain * setting.h
        return next_rng, Blockwise(SimulateCell())(
            kicks, drive, scalars, after_spike, *no_rate, setting.epoch_lengths
        )

    @classmethod
    def by_interval(cls, spikes: Tensor, setting: Setting, *own: Tensor) -> Tensor:
        """Return the log-probability of each interval."""
        g, sigma, v_leak, v_reset, points, watched = own
        decay, gain, noise = step_constants(g, sigma, setting.dt, pt)
        drive = gain * (g * v_leak + setting.with_history(spikes))
        bins, lengths, spiked, interval, sign = setting.pieces(spikes)
        by_piece, *_ = IntervalLogp()(
            drive[bins], lengths, spiked, watched[bins], decay, noise, v_reset, points
        )
        logp = pt.zeros(pt.sum(sign > 0))[interval].inc(sign * by_piece)
        return check_parameters(logp, g >= 0, sigma > 0, msg="g >= 0, sigma > 0")


class NoisyLIF(TrainDistribution):
    """The spike train of a noisy leaky integrate-and-fire cell: 0 or 1 in each bin.

    The voltage follows `dV = (-g (V - v_leak) + I) dt + sigma dW`, spikes at 1 and resets to
    `v_reset`. `I` is `current` plus a copy of `h` after each spike. A draw feeds back its own
    spikes, and starts each epoch from `v_reset`.

    The log-probability has one value per interval, censored ones included.

    Parameters
    ----------
    current : vector
        The input in each bin, apart from spike history, in thresholds per second.
    h : vector, optional
        The current 1, 2, ... bins after a spike.
    g : scalar
        The leak, in 1/s.
    sigma : scalar
        The noise, in thresholds per square root of a second.
    dt : float
        The bin width in seconds.
    v_leak, v_reset : scalar
        The resting and the reset voltage.
    epoch_lengths : vector of int, optional
        The number of bins in each epoch, where the train is several end to end.
    context : vector of int, optional
        For each epoch, the number of leading bins that the log-probability is conditional on.
    start : "first_spike" or "reset"
        Whether the log-probability is conditional on each epoch's first spike, or the epoch
        begins at `v_reset`.
    history : "all" or "last"
        Whether every earlier spike adds its `h`, or the last one only.
    method, points, constraints
        As in `interval_logp`, with one flag of `constraints` for each bin of the train.
    """

    rv_type = NoisyLIFRV
    rv_op = NoisyLIFRV.rv_op
    default_likelihood = "bernoulli"

    @classmethod
    def dist(
        cls,
        current: Tensor,
        h: Tensor | None = None,
        *,
        g: Tensor,
        sigma: Tensor,
        dt: float,
        v_leak: Tensor = 0.0,
        v_reset: Tensor = 0.0,
        epoch_lengths: Tensor | None = None,
        context: Tensor | None = None,
        start: Literal["first_spike", "reset"] = "first_spike",
        history: Literal["all", "last"] = "all",
        method: Literal["density", "genz"] = "density",
        points: int | None = None,
        constraints: Tensor | None = None,
        **kwargs: Any,
    ) -> Tensor:
        """Return the distribution without adding it to a model."""
        setting = read_setting(current, h, dt, epoch_lengths, context, start, history)
        g, sigma = as_tensor("g", g, 0), as_tensor("sigma", sigma, 0)
        if (isinstance(g, Constant) and g.data < 0) or (
            isinstance(sigma, Constant) and sigma.data <= 0
        ):
            raise ValueError("g must be at least 0, and sigma above 0.")
        membrane = {"g": g, "sigma": sigma, "v_leak": v_leak, "v_reset": v_reset}
        own = [
            *(real(name, value, 0) for name, value in membrane.items()),
            pt.as_tensor(kernel_points(method, points)),
            watched_bins(constraints, setting.current),
        ]
        return super().dist([*setting, *own], **kwargs)
