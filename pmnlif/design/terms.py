"""Terms: a basis laid over a recording's lags, with the training stimulus's scale."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pmnlif.data.arrays import Frames
from pmnlif.design.basis import Basis

_CONSTANT = 1e-12  # spread over magnitude, below which a channel holds rounding only


@dataclass(frozen=True, eq=False)
class Term:
    """How weights become a filter, of shape `(lags, channels...)`.

    Weights act on the standardised input, so their priors do not depend on its units.
    """

    name: str
    waveforms: np.ndarray  # (lags, weights)
    step: float  # seconds between lags
    first_lag: int
    mean: np.ndarray  # of the training input, by channel
    sd: np.ndarray

    @property
    def lags(self) -> np.ndarray:
        """The filter's lags in seconds, rounded so that they can be looked up."""
        return np.round((self.first_lag + np.arange(len(self.waveforms))) * self.step, 9)

    @property
    def shape(self) -> tuple[int, ...]:
        """The filter's shape."""
        return (len(self.waveforms), *self.mean.shape)

    @property
    def weight_shape(self) -> tuple[int, ...]:
        """The weights' shape."""
        return (self.waveforms.shape[1], *self.mean.shape)

    @property
    def channel_dims(self) -> tuple[str, ...]:
        """The names of the axes after the first."""
        if self.mean.ndim == 1:
            return ("channel",)
        return tuple(f"channel_{axis}" for axis in range(self.mean.ndim))

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        """The axes' names, for the filter and for its weights."""
        return {
            self.name: (f"{self.name}_lag", *self.channel_dims),
            f"{self.name}_weights": (f"{self.name}_basis", *self.channel_dims),
        }

    @property
    def coords(self) -> dict[str, np.ndarray]:
        """The labels along every axis."""
        channels = dict(zip(self.channel_dims, map(np.arange, self.mean.shape), strict=True))
        indices = np.arange(self.waveforms.shape[1])
        return {f"{self.name}_lag": self.lags, f"{self.name}_basis": indices, **channels}

    def expand(self, weights: Any) -> Any:
        """Return the filter for an array or a tensor of weights."""
        by_channel = weights.reshape((self.waveforms.shape[1], self.mean.size))
        return (self.waveforms @ by_channel).reshape(self.shape) / self.sd

    def project(self, d_filter: np.ndarray) -> np.ndarray:
        """Apply the adjoint of `expand`."""
        return np.tensordot(self.waveforms, d_filter / self.sd, axes=(0, 0))


def stimulus_term(name: str, basis: Basis, frames: Frames) -> Term:
    """Lay a basis over the training stimulus's frames."""
    mean, sd = np.asarray(frames.values.mean(axis=0)), np.asarray(frames.values.std(axis=0))
    if (constant := sd <= _CONSTANT * np.abs(mean)).any():
        which = (
            f"Channel(s) {np.argwhere(constant).squeeze().tolist()} of the" if sd.ndim else "The"
        )
        raise ValueError(
            f"{which} stimulus never change(s), and so cannot be told from a constant drive. "
            f"Leave out what is constant, or use {name}=None."
        )
    return Term(name, basis.matrix(frames.period), frames.period, 0, mean, sd)


def history_term(name: str, basis: Basis, dt: float) -> Term:
    """Lay a basis over the bins after a spike."""
    return Term(name, basis.matrix(dt, first_lag=1), dt, 1, np.zeros(()), np.ones(()))
