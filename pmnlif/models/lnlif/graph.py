"""The L-NLIF as a PyMC model."""

from typing import Literal

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pmnlif.design.inputs import StimulusInput
from pmnlif.distributions.noisy_lif import NoisyLIF
from pmnlif.models.lnlif.posterior import Posterior
from pmnlif.ops.filters import FilterFrames


def build_graph(posterior: Posterior, start: Literal["first_spike", "reset"]) -> pm.Model:
    """Return the model whose log density is `posterior`."""
    parameters, likelihood = posterior.parameters, posterior.likelihood
    train, dims = likelihood.intervals.train, parameters.dims
    with pm.Model(coords=parameters.coords, model=None) as model:
        values = {
            name: block.register(dims.get(name)) for name, block in parameters.prior.blocks.items()
        }
        cell = parameters.natural(values, pt)
        for name in parameters.free:
            if name not in values:
                cell[name] = pm.Deterministic(name, cell[name], dims=dims.get(name))

        # Arrays as long as the recording are data, so that the compiled graph suits any other.
        spikes = pm.Data("spike_counts", train.spikes)
        current = pt.zeros(spikes.shape)
        if isinstance(stimulus := likelihood.inputs.get("k"), StimulusInput):
            k = pt.as_tensor(cell["k"])
            by_frame = FilterFrames()(
                k.reshape((stimulus.shape[0], -1)),
                pm.Data("centred_stimulus", stimulus.centred),
                pm.Data("epoch_frames", stimulus.lengths),
            )
            current = by_frame[pm.Data("frame_of_bin", stimulus.frame_of_bin)]
            current += pt.sum(k * parameters.terms["k"].mean)

        constraints = None
        if not likelihood.watched.all():
            mask = np.zeros(train.spikes.size, bool)
            mask[likelihood.intervals.bins] = likelihood.watched
            constraints = pm.Data("constraints", mask)
        NoisyLIF(
            "spikes",
            current,
            **{name: value for name, value in cell.items() if name != "k"},
            dt=train.dt,
            epoch_lengths=pm.Data("epoch_lengths", train.lengths),
            context=pm.Data("epoch_context", train.context),
            start=start,
            method="genz" if likelihood.points else "density",
            points=likelihood.points or None,
            constraints=constraints,
            observed=spikes,
        )
    return model
