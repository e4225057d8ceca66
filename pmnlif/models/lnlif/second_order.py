"""The likelihood of an L-NLIF with correlated noise or a resonance."""

from typing import Any, Self

import numpy as np

from pmnlif.data.arrays import Frames
from pmnlif.inference.banded import Expand
from pmnlif.kernels.membrane import second_order_units
from pmnlif.kernels.second_order.train import train_logp
from pmnlif.kernels.sobol import MOST_POINTS
from pmnlif.models.complex_step import pull_back
from pmnlif.models.likelihood import Estimates, mean_current
from pmnlif.models.lnlif.driven_chain import DrivenChain
from pmnlif.models.lnlif.threshold import ThresholdLikelihood

_SCALARS = ("leak", "second", "threshold")


class SecondOrderLikelihood(ThresholdLikelihood):
    """The kernel takes the whole train, since the noise can tie an interval to those before."""

    def __init__(self, *shared: Any, second: str) -> None:
        """`second` is the further parameter's name."""
        super().__init__(*shared)
        self._names, self._resonant = (
            ("g", "sigma", "v_leak", "v_reset", second),
            second == "frequency",
        )
        self._kept = np.ones(np.count_nonzero(self.intervals.sign > 0))

    def _units(self, estimates: Estimates) -> dict[str, Any]:
        return second_order_units(estimates, self.dt)

    def _whole_input(self, estimates: Estimates, cell: Estimates) -> np.ndarray:
        return self.current(estimates) + (cell["constant"] + mean_current(estimates, self.terms))

    def _kernel(
        self, current: np.ndarray, cell: Estimates, *, lasting: bool = False, gradient: bool = False
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        train = self.intervals.train
        logp, d_drive, d_scalars = train_logp(
            cell["gain"] * current,
            train.spikes,
            train.lengths,
            train.context,
            self.start == "reset",
            self.dead,
            self._resonant,
            np.array([cell[name] for name in _SCALARS], float),
            self.points,
            lasting,
            self._kept if gradient else np.empty(0),
        )
        return logp[self._kept > 0], d_drive, d_scalars

    def pointwise(self, estimates: Estimates) -> np.ndarray:
        """Return each interval's log-probability, given those before it."""
        cell = self._units(estimates)
        return self._kernel(self._whole_input(estimates, cell), cell)[0]

    def ending(self, estimates: Estimates) -> tuple[np.ndarray, np.ndarray]:
        """Return each interval's probability of lasting to its end, and of ending just there."""
        cell = self._units(estimates)
        lasting = self._kernel(self._whole_input(estimates, cell), cell, lasting=True)[0]
        return np.exp(lasting), np.exp(self.pointwise(estimates))

    def _differentiate(self, estimates: Estimates) -> tuple[float, np.ndarray, dict[str, Any]]:
        cell = self._units(estimates)
        current = self._whole_input(estimates, cell)
        logp, d_drive, d_scalars = self._kernel(current, cell, gradient=True)
        d_current = cell["gain"] * d_drive
        d_cell = dict(zip(_SCALARS, d_scalars, strict=True))
        d_cell |= {"gain": np.sum(d_drive * current), "constant": d_current.sum()}
        gradient = pull_back(self._units, {name: estimates[name] for name in self._names}, d_cell)
        return float(logp.sum()), d_current, gradient | {"mean": d_cell["constant"]}

    def in_current(self, estimates: Estimates, frames: Frames) -> Expand:
        """Return the log-likelihood as a function of a further current in each of `frames`."""
        cell = self._units(estimates)
        drive = cell["gain"] * self._whole_input(estimates, cell)
        return DrivenChain(self.free, drive, cell, self._resonant, self.dead, frames)

    def restricted(self, keep: np.ndarray) -> Self:
        """Return the likelihood of some of the intervals, still given all spikes before each."""
        other = super().restricted(keep)
        other._kept = self._kept.copy()
        other._kept[self._kept > 0] = keep
        return other

    def finer(self) -> Self:
        """Return the same likelihood with less error."""
        return self.with_points(min(8 * self.points, MOST_POINTS))
