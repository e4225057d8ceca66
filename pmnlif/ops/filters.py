"""Ops for the causal filters. Each is linear in its first input, and paired with its adjoint."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pytensor.gradient import disconnected_type, grad_not_implemented
from pytensor.graph.basic import Apply

from pmnlif.kernels.filters import correlate_frames, correlate_spikes, filter_frames, filter_spikes
from pmnlif.ops.base import COUNT, COUNTS, FLAG, REAL_MATRIX, REALS, KernelOp, Tensor


class _Filter(KernelOp):
    """Takes taps, a signal and then settings, and gives the filtered signal."""

    def adjoint(self) -> KernelOp:
        raise NotImplementedError

    def infer_shape(self, node: Apply, shapes: Any) -> list[Any]:
        return [shapes[1][-1:]]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[position < 2] for position in range(len(self.takes))]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Tensor]:
        taps, signal, *settings = inputs
        d_taps = self.adjoint()(cotangents[0], signal, *settings, taps.shape[0])
        return [
            d_taps,
            grad_not_implemented(self, 1, signal),
            *(disconnected_type() for _ in settings),
        ]


class FilterFrames(_Filter):
    """`kernels.filters.filter_frames`."""

    takes, gives = (REAL_MATRIX, REAL_MATRIX, COUNTS), (REALS,)

    def function(self) -> Callable[..., Any]:
        """Return the computation."""

        def stimulus_current(taps: Any, frames: Any, lengths: Any) -> Any:
            return filter_frames(taps.copy(), np.ascontiguousarray(frames), lengths.copy())

        return stimulus_current

    def adjoint(self) -> KernelOp:
        """Return the Op of the adjoint in the taps."""
        return CorrelateFrames()


class FilterSpikes(_Filter):
    """`kernels.filters.filter_spikes`."""

    takes, gives = (REALS, COUNTS, COUNTS, FLAG), (REALS,)

    def function(self) -> Callable[..., Any]:
        """Return the computation."""

        def history_current(taps: Any, spikes: Any, lengths: Any, last_only: Any) -> Any:
            return filter_spikes(taps.copy(), spikes.copy(), lengths.copy(), last_only.item())

        return history_current

    def adjoint(self) -> KernelOp:
        """Return the Op of the adjoint in the taps."""
        return CorrelateSpikes()


class CorrelateFrames(KernelOp):
    """`kernels.filters.correlate_frames`."""

    takes, gives = (REALS, REAL_MATRIX, COUNTS, COUNT), (REAL_MATRIX,)

    def function(self) -> Callable[..., Any]:
        """Return the computation."""

        def stimulus_adjoint(response: Any, frames: Any, lengths: Any, n_lags: Any) -> Any:
            contiguous = np.ascontiguousarray(frames)
            return correlate_frames(response.copy(), contiguous, lengths.copy(), n_lags.item())

        return stimulus_adjoint

    def infer_shape(self, node: Apply, shapes: Any) -> list[Any]:
        """Give the output's shape."""
        return [(node.inputs[3], shapes[1][0])]


class CorrelateSpikes(KernelOp):
    """`kernels.filters.correlate_spikes`."""

    takes, gives = (REALS, COUNTS, COUNTS, FLAG, COUNT), (REALS,)

    def function(self) -> Callable[..., Any]:
        """Return the computation."""

        def history_adjoint(
            response: Any, spikes: Any, lengths: Any, last_only: Any, n_lags: Any
        ) -> Any:
            return correlate_spikes(
                response.copy(), spikes.copy(), lengths.copy(), last_only.item(), n_lags.item()
            )

        return history_adjoint

    def infer_shape(self, node: Apply, shapes: Any) -> list[Any]:
        """Give the output's shape."""
        return [(node.inputs[4],)]
