"""The part of a PyMC model that every family shares.

Arrays as long as the recording are `pm.Data`, so that a compiled graph suits any recording.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pmnlif.design.spike_terms import SpikeInput
from pmnlif.design.stimulus_term import StimulusInput
from pmnlif.design.term import Input
from pmnlif.design.volterra_term import VolterraInput
from pmnlif.models.posterior import Posterior
from pmnlif.ops.base import Tensor
from pmnlif.ops.filters import FilterFrames, FilterSpikes


@contextmanager
def model_graph(
    posterior: Posterior, start: str
) -> Iterator[tuple[pm.Model, dict[str, Tensor], dict[str, Any]]]:
    """Open a model with the priors and the natural parameters in it.

    Yields the model, those parameters, and the arguments that every train's distribution takes.
    Among them, `current` leaves out the mean current.
    """
    parameters, likelihood = posterior.parameters, posterior.likelihood
    train, dims = likelihood.intervals.train, parameters.dims
    with pm.Model(coords=parameters.coords, model=None) as model:
        blocks = parameters.prior.blocks
        values = {name: block.register(dims.get(name)) for name, block in blocks.items()}
        cell = parameters.natural(values, pt)
        for name in parameters.free:
            if name not in values:
                cell[name] = pm.Deterministic(name, cell[name], dims=dims.get(name))

        spikes, lengths = (
            pm.Data("spike_counts", train.spikes),
            pm.Data("epoch_lengths", train.lengths),
        )
        current, history = pt.zeros(spikes.shape), likelihood.inputs.get("h")
        for name, source in likelihood.inputs.items():
            if source is not history:
                current += _current(name, source, pt.as_tensor(cell[name]), lengths)
        shared = {
            "current": current,
            "h": cell.get("h"),
            "history": "last" if isinstance(history, SpikeInput) and history.last_only else "all",
            "dt": train.dt,
            "epoch_lengths": lengths,
            "context": pm.Data("epoch_context", train.context),
            "start": start,
            "observed": spikes,
        }
        yield model, cell, shared


def _current(name: str, source: Input, taps: Tensor, lengths: Tensor) -> Tensor:
    if isinstance(source, SpikeInput):
        trains, everyone = pm.Data(f"{name}_counts", np.array(source.trains)), np.array(False)
        units = range(len(source.trains))
        return sum(FilterSpikes()(taps[:, unit], trains[unit], lengths, everyone) for unit in units)
    if isinstance(source, VolterraInput):
        lagged = pm.Data(f"{name}_lagged", np.hstack([chunk for _, chunk in source.chunks()]))
        by_frame = pt.sum(taps @ lagged * lagged, axis=0) - pt.sum(taps * source.term.mean)
    else:
        assert isinstance(source, StimulusInput)
        by_frame = FilterFrames()(
            taps.reshape((source.term.shape[0], -1)),
            pm.Data(f"{name}_centred", source.signal.centred),
            pm.Data(f"{name}_epoch_frames", source.signal.lengths),
        )
    return by_frame[pm.Data(f"{name}_frame_of_bin", source.signal.frame_of_bin)]
