"""The part of a PyMC model that every family shares.

Arrays as long as the recording are `pm.Data`, so that a compiled graph suits any recording.
"""

from typing import TYPE_CHECKING

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pmnlif.design.spike_terms import SpikeInput
from pmnlif.design.stimulus_term import StimulusInput
from pmnlif.design.term import Input
from pmnlif.design.volterra_term import VolterraInput
from pmnlif.models.likelihood import Estimates, Likelihood
from pmnlif.models.posterior import Posterior
from pmnlif.ops.base import Tensor
from pmnlif.ops.filters import FilterFrames, FilterSpikes

if TYPE_CHECKING:
    from pmnlif.models.model import Model


def model_graph(model: "Model", posterior: Posterior) -> pm.Model:
    """Return the PyMC model whose log density is `posterior`."""
    parameters, dims = posterior.parameters, posterior.parameters.dims
    with pm.Model(coords=parameters.coords, model=None) as graph:
        blocks = parameters.prior.blocks
        values = {name: block.register(dims.get(name)) for name, block in blocks.items()}
        cell = parameters.natural(values, pt)
        for name in parameters.free:
            if name not in values:
                cell[name] = pm.Deterministic(name, cell[name], dims=dims.get(name))
        observe_train(model, posterior.likelihood, cell)
    return graph


def observe_train(
    model: "Model", likelihood: Likelihood, cell: Estimates, extra_current: Tensor = 0.0
) -> None:
    """Add the observed train `spikes` to the PyMC model in context."""
    train = likelihood.intervals.train
    spikes, lengths = pm.Data("spike_counts", train.spikes), pm.Data("epoch_lengths", train.lengths)
    current, history = pt.zeros(spikes.shape) + extra_current, likelihood.inputs.get("h")
    for name, source in likelihood.inputs.items():
        if source is not history:
            current += _current(name, source, pt.as_tensor(cell[name]), lengths)
    arguments = {
        "current": current,
        "h": cell.get("h"),
        "history": "last" if isinstance(history, SpikeInput) and history.last_only else "all",
        "dt": train.dt,
        "epoch_lengths": lengths,
        "context": pm.Data("epoch_context", train.context),
        "start": model.start,
        "observed": spikes,
    }
    model._observe(cell, likelihood, arguments)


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
