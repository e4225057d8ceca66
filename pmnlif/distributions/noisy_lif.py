"""`NoisyLIF`: the L-NLIF as a distribution over binned spike trains."""

from typing import Any, Literal, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Discrete, SymbolicRandomVariable
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.logprob.abstract import _logprob
from pymc.pytensorf import normalize_rng_param
from pytensor.graph.basic import Constant
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.random.utils import normalize_size_param

from pmnlif.distributions.intervals import as_tensor, watched_bins
from pmnlif.kernels.membrane import step_constants
from pmnlif.kernels.methods import kernel_points
from pmnlif.ops.base import Tensor
from pmnlif.ops.filters import FilterSpikes
from pmnlif.ops.intervals import IntervalLogp
from pmnlif.ops.trains import CutPieces, SimulateLIF
from pmnlif.validation import one_of, positive_number


class _Parameters(NamedTuple):
    current: Tensor
    h: Tensor
    g: Tensor
    sigma: Tensor
    v_leak: Tensor
    v_reset: Tensor
    dt: Tensor
    epoch_lengths: Tensor
    context: Tensor
    from_reset: Tensor
    points: Tensor
    watched: Tensor

    def per_bin(self) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Return the drive without history, each spike's addition to it, the decay and noise."""
        decay, gain, noise = step_constants(self.g, self.sigma, self.dt, pt)
        return gain * (self.g * self.v_leak + self.current), gain * self.h, decay, noise


class NoisyLIFRV(SymbolicRandomVariable):
    """The random variable behind `NoisyLIF`."""

    name = "noisy_lif"
    extended_signature = "[rng],[size],(t),(l),(),(),(),(),(),(e),(e),(),(),(t)->[rng],(t)"
    _print_name = ("NoisyLIF", "\\operatorname{NoisyLIF}")

    @classmethod
    def rv_op(cls, *parameters: Tensor, size: Any = None, rng: Any = None) -> Tensor:
        """Build the variable, with its simulator inside."""
        outer = [normalize_rng_param(rng), normalize_size_param(size), *parameters]
        # Fresh inputs, since one variable may be passed for two parameters.
        rng, size, *inner = (variable.type() for variable in outer)
        cell = _Parameters(*inner)
        drive, after_spike, decay, noise = cell.per_bin()
        batch = () if rv_size_is_none(size) else tuple(size)
        next_rng, kicks = pt.random.normal(
            size=(*batch, drive.shape[0]), rng=rng, return_next_rng=True
        )
        spikes = Blockwise(SimulateLIF())(
            drive + noise * kicks, after_spike, cell.epoch_lengths, decay, cell.v_reset
        )
        return cls(inputs=[rng, size, *inner], outputs=[next_rng, spikes])(*outer)


class NoisyLIF(Discrete):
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
    method, points, constraints
        As in `interval_logp`, with one flag of `constraints` for each bin of the train.
    """

    rv_type = NoisyLIFRV
    rv_op = NoisyLIFRV.rv_op

    def __new__(
        cls, name: str, current: Tensor, *args: Any, observed: Any = None, **kwargs: Any
    ) -> Any:
        """Add the train to the model in context."""
        if observed is not None and not hasattr(observed, "owner"):
            values = np.asarray(observed)
            if values.ndim != 1 or not np.isin(values, (0, 1)).all():
                raise ValueError(
                    "observed must be one train, with 0 or 1 in each bin. Bin spike times with "
                    "Recording.counts, at a dt that keeps spikes apart, and lay trials end to "
                    "end with epoch_lengths=."
                )
            (n_bins,) = as_tensor("current", current, 1).type.shape
            if n_bins not in (None, values.size):
                raise ValueError(f"observed has {values.size} bins, but current has {n_bins}.")
            observed = values.astype(np.int64)
        return super().__new__(cls, name, current, *args, observed=observed, **kwargs)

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
        method: Literal["density", "genz"] = "density",
        points: int | None = None,
        constraints: Tensor | None = None,
        **kwargs: Any,
    ) -> Tensor:
        """Return the distribution without adding it to a model."""
        one_of("start", start, ("first_spike", "reset"))
        current = as_tensor("current", current, 1)
        lengths = current.shape if epoch_lengths is None else epoch_lengths
        lengths = as_tensor("epoch_lengths", lengths, 1)
        reals = [
            current,
            as_tensor("h", [0.0] if h is None else h, 1),
            as_tensor("g", g, 0),
            as_tensor("sigma", sigma, 0),
            as_tensor("v_leak", v_leak, 0),
            as_tensor("v_reset", v_reset, 0),
            as_tensor("dt", positive_number("dt", dt), 0),
        ]
        g, sigma = reals[2:4]
        if (isinstance(g, Constant) and g.data < 0) or (
            isinstance(sigma, Constant) and sigma.data <= 0
        ):
            raise ValueError("g must be at least 0, and sigma above 0.")
        parameters = [
            *(value.astype("float64") for value in reals),
            lengths,
            as_tensor("context", pt.zeros_like(lengths) if context is None else context, 1),
            pt.as_tensor(np.array(start == "reset")),
            pt.as_tensor(kernel_points(method, points)),
            watched_bins(constraints, current),
        ]
        return super().dist(parameters, **kwargs)

    @staticmethod
    def support_point(rv: Tensor, size: Tensor, *parameters: Tensor) -> Tensor:
        """Return silence, which every cell can keep."""
        return pt.zeros_like(rv)


@_logprob.register(NoisyLIFRV)
def _train_logp(op: NoisyLIFRV, values: Any, rng: Any, size: Any, *rest: Any, **kw: Any) -> Tensor:
    # Registered by hand, because PyMC would broadcast a `logp` method's intervals to `size`.
    (spikes,), cell = values, _Parameters(*rest)
    if spikes.ndim != 1:
        raise NotImplementedError("Score one train at a time, or end to end with epoch_lengths=.")
    spikes = pt.specify_shape(spikes, cell.current.shape)
    drive, after_spike, decay, noise = cell.per_bin()
    drive += FilterSpikes()(after_spike, spikes, cell.epoch_lengths)
    bins, lengths, spiked, interval, sign = CutPieces()(
        spikes, cell.epoch_lengths, cell.context, cell.from_reset
    )
    by_piece, *_ = IntervalLogp()(
        drive[bins], lengths, spiked, cell.watched[bins], decay, noise, cell.v_reset, cell.points
    )
    logp = pt.zeros(pt.sum(sign > 0))[interval].inc(sign * by_piece)
    return check_parameters(logp, cell.g >= 0, cell.sigma > 0, msg="g >= 0, sigma > 0")
