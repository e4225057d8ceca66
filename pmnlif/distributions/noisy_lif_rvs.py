"""The random variables behind `NoisyLIF`.

After the setting, each takes `g`, `sigma`, `v_leak`, `v_reset`, the refractory bins, and
Genz's points.
"""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pytensor.tensor.blockwise import Blockwise

from pmnlif.distributions.trains import SETTING_SIGNATURE, Setting, TrainRV
from pmnlif.kernels.membrane import (
    net_at_restart,
    restart_share,
    second_order_units,
    step_constants,
)
from pmnlif.kernels.simulation import CONTINUOUS, CORRELATED, RESONANT, THRESHOLD
from pmnlif.ops.base import Tensor
from pmnlif.ops.filters import FilterSpikes
from pmnlif.ops.intervals import IntervalLogp
from pmnlif.ops.second_order import SecondOrderStep, TrainLogp
from pmnlif.ops.trains import SimulateCell

_INPUTS = f"[rng],[size],{SETTING_SIGNATURE},(),(),(),(),(),()"


def _draw(
    rng: Any, size: Any, setting: Setting, scalars: Tensor, gain: Tensor, constant: Tensor
) -> tuple[Any, Tensor]:
    next_rng, kicks = pt.random.normal(size=(2, *size), rng=rng, return_next_rng=True)
    no_rate = np.ones(1), np.zeros(5), np.empty((0, 5))  # a recovery and a link, both unused
    drive, after_spike = gain * (constant + setting.current), gain * setting.h
    return next_rng, Blockwise(SimulateCell())(
        kicks[0], kicks[1], drive, scalars, after_spike, *no_rate, setting.epoch_lengths
    )


class NoisyLIFRV(TrainRV):
    """A leaky membrane in white noise. It also takes the watched bins."""

    name, continuous = "noisy_lif", False
    extended_signature = f"{_INPUTS},(t)->[rng],(t)"
    _print_name = ("NoisyLIF", "\\operatorname{NoisyLIF}")

    @classmethod
    def simulate(cls, rng: Any, size: Any, setting: Setting, *own: Tensor) -> tuple[Any, Tensor]:
        """Return the next generator, and trains of shape `size`."""
        g, sigma, v_leak, v_reset, refractory, *_ = own
        decay, gain, noise = step_constants(g, sigma, setting.dt, pt)
        rule = CONTINUOUS if cls.continuous else THRESHOLD
        scalars = [rule, noise, 0.0, setting.dt, decay, 0.0, v_reset, setting.last_only, refractory]
        return _draw(rng, size, setting, pt.stack(scalars), gain, g * v_leak)

    @classmethod
    def by_interval(cls, spikes: Tensor, setting: Setting, *own: Tensor) -> Tensor:
        """Return the log-probability of each interval."""
        g, sigma, v_leak, v_reset, refractory, points, watched = own
        decay, gain, noise = step_constants(g, sigma, setting.dt, pt)
        current, dead = g * v_leak + setting.with_history(spikes), pt.maximum(refractory - 1, 0)
        valid = [g >= 0, sigma > 0]
        if cls.continuous:
            lag = pt.eq(pt.arange(dead + 1), dead)
            restarts = FilterSpikes()(lag, spikes, setting.epoch_lengths, np.array(False))
            net = net_at_restart(current, {"g": g, "v_reset": v_reset}, refractory, pt)
            current += restarts * restart_share(decay, refractory, pt) * net
            valid.append(v_reset < 1)
        bins, lengths, spiked, interval, sign = setting.pieces(spikes, dead)
        by_piece, *_ = IntervalLogp()(
            (gain * current)[bins],
            lengths,
            spiked,
            watched[bins],
            decay,
            noise,
            v_reset,
            points,
            np.array(cls.continuous),
        )
        logp = pt.zeros(pt.sum(sign > 0))[interval].inc(sign * by_piece)
        return check_parameters(
            logp, *valid, msg="g >= 0, sigma > 0" + ", v_reset < 1" * cls.continuous
        )


class ContinuousLIFRV(NoisyLIFRV):
    """The same, with its threshold watched all the time."""

    name, continuous = "continuous_lif", True


class SecondOrderRV(TrainRV):
    """A membrane with a second state variable. It also takes the parameter named `second`."""

    extended_signature = f"{_INPUTS},()->[rng],(t)"
    _print_name = NoisyLIFRV._print_name
    second: ClassVar[str]

    @classmethod
    def _units(cls, setting: Setting, own: Sequence[Tensor]) -> tuple[dict[str, Tensor], Tensor]:
        """Return the cell in the kernels' units, and the kernels' `scalars`."""
        names = ("g", "sigma", "v_leak", "v_reset", "refractory", "points", cls.second)
        cell = second_order_units(dict(zip(names, own, strict=True)), setting.dt, pt)
        return cell, pt.stack([cell["leak"], cell["second"], cell["threshold"]])

    @classmethod
    def simulate(cls, rng: Any, size: Any, setting: Setting, *own: Tensor) -> tuple[Any, Tensor]:
        """Return the next generator, and trains of shape `size`."""
        (cell, scalars), (_, _, _, v_reset, refractory, *_) = cls._units(setting, own), own
        resonant, unit = cls.second == "frequency", setting.dt / cell["gain"]
        rule = RESONANT if resonant else CORRELATED
        shared = pt.stack(
            [rule, unit, 0.0, setting.dt, 0.0, 0.0, v_reset, setting.last_only, refractory]
        )
        row = pt.concatenate([shared, SecondOrderStep()(np.array(resonant), scalars)])
        return _draw(rng, size, setting, row, cell["gain"], cell["constant"])

    @classmethod
    def by_interval(cls, spikes: Tensor, setting: Setting, *own: Tensor) -> Tensor:
        """Return the log-probability of each interval, given those before it."""
        (cell, scalars), (g, sigma, _, _, refractory, points, second) = (
            cls._units(setting, own),
            own,
        )
        logp, *_ = TrainLogp()(
            cell["gain"] * (cell["constant"] + setting.with_history(spikes)),
            spikes,
            setting.epoch_lengths,
            setting.context,
            setting.from_reset,
            pt.maximum(refractory - 1, 0),
            np.array(cls.second == "frequency"),
            scalars,
            points,
            np.empty(0),
        )
        valid = g >= 0, sigma > 0, second > 0
        return check_parameters(logp, *valid, msg=f"g >= 0, sigma > 0, {cls.second} > 0")


class CorrelatedLIFRV(SecondOrderRV):
    """A leaky membrane in correlated noise."""

    name, second = "correlated_lif", "tau_noise"


class ResonantLIFRV(SecondOrderRV):
    """A resonant membrane in white noise."""

    name, second = "resonant_lif", "frequency"
