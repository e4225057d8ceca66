"""What the L-NLIF says about its hidden voltage."""

from dataclasses import replace

import numpy as np
import xarray as xr

from pmnlif.data.arrays import scored_bins, scored_coords
from pmnlif.data.recording import Recording
from pmnlif.design.spike_terms import SpikeInput
from pmnlif.kernels import hidden
from pmnlif.kernels.membrane import step_constants
from pmnlif.models.draws import averaging_draws
from pmnlif.models.fit import Fit
from pmnlif.models.likelihood import Estimates
from pmnlif.models.lnlif.likelihood import LNLIFLikelihood
from pmnlif.models.lnlif.passage import Passage
from pmnlif.models.lnlif.second_order import SecondOrderLikelihood
from pmnlif.validation import positive_number, whole_number

_MOST_BINS = 3000  # the next-spike density costs their square
_LEVELS = 200


def _likelihood(fit: Fit, recording: Recording) -> LNLIFLikelihood:
    likelihood = fit._likelihood(recording)
    if isinstance(likelihood, SecondOrderLikelihood):
        raise ValueError(
            "The voltage given the spikes comes from density evolution, which carries neither "
            "correlated noise nor a resonance. pn.simulate(voltage=True) gives simulated voltages."
        )
    if not isinstance(likelihood, LNLIFLikelihood):
        raise TypeError(
            "Only an LNLIF has a hidden voltage. For others, use pn.simulate(voltage=True)."
        )
    return likelihood


def hidden_voltage(
    fit: Fit, recording: Recording, *, posterior: xr.DataTree | None = None
) -> xr.Dataset:
    """Return an L-NLIF's voltage in each bin, given the stimulus and the spikes.

    The variables are its `mean`, its `sd`, its `most_likely` path, and whether the cell `spiked`.
    In a spike's bin the voltage is that at its end, were there no reset. Bins before an epoch's
    first spike are NaN. Given the `posterior` from `model.sample`, `mean` and `sd` take in
    the parameters' uncertainty, and `most_likely` stays that of the MAP.
    """
    likelihood = _likelihood(fit, recording)
    pieces, draws = likelihood.free, averaging_draws(fit, posterior)
    scored, whole = scored_bins(recording), np.repeat(pieces.sign > 0, pieces.lengths)

    def moments(estimates: Estimates) -> np.ndarray:
        drive, decay, noise, v_reset = likelihood.drive(estimates)
        found = hidden.hidden_voltage(
            drive, pieces.lengths, pieces.spiked, decay, noise, v_reset, likelihood.continuous
        )
        by_bin = np.full((3, pieces.train.spikes.size), np.nan)
        by_bin[:, likelihood.intervals.bins] = [[v_reset], [0.0], [v_reset]]  # where refractory
        by_bin[:, pieces.bins[whole]] = np.array(found)[:, whole]
        return by_bin[:, scored]

    mean, square = np.zeros((2, scored.sum()))
    for own_mean, variance, _ in map(moments, draws):
        mean += own_mean / len(draws)
        square += (variance + own_mean**2) / len(draws)
    results = {
        "mean": mean,
        "sd": np.sqrt(np.maximum(square - mean**2, 0)),
        "most_likely": moments(fit.estimates)[2],
    }

    variables = {"spiked": ("bin", pieces.train.spikes[scored] > 0)}
    variables |= {name: ("bin", values) for name, values in results.items()}
    return xr.Dataset(variables, scored_coords(recording))


def voltage_density(
    fit: Fit,
    recording: Recording,
    interval: int,
    *,
    duration: float | None = None,
    posterior: xr.DataTree | None = None,
) -> xr.Dataset:
    """Follow an L-NLIF from one reset, not knowing when it next spiked.

    Parameters
    ----------
    interval : int
        Which interval to start with, counted as in `fit.log_likelihood(recording)`.
    duration : float, optional
        How many seconds to follow, within the epoch. The default is twice the interval.
    posterior : DataTree, optional
        From `model.sample`, to average over.

    Returns
    -------
    xarray.Dataset
        Over `time`, in seconds from the reset to each bin's end: the `density` of the `voltage` of
        the paths that have not spiked, whose integral is the `survival`; and the `next_spike`
        density and the `hazard`, both per second. `attrs["observed"]` is the time of the real
        spike, or NaN if there was none.
    """
    likelihood = _likelihood(fit, recording)
    pieces, dt = likelihood.intervals, likelihood.dt
    whole = np.flatnonzero(pieces.sign > 0)
    if whole_number("interval", interval, least=0) >= whole.size:
        raise ValueError(f"There is no interval {interval}: the recording has {whole.size}.")
    piece, epoch_ends = whole[interval], np.cumsum(pieces.train.lengths)
    length = pieces.lengths[piece]
    start = pieces.last_bins[piece] + 1 - length
    wanted = (
        min(2 * length, _MOST_BINS)
        if duration is None
        else round(positive_number("duration", duration) / dt)
    )
    if not 1 <= wanted <= _MOST_BINS:
        raise ValueError(f"duration must be 1 to {_MOST_BINS:,} bins of {dt:g} s, not {wanted:,}.")
    bins = slice(start, min(start + wanted, epoch_ends[epoch_ends > start][0]))

    inputs = dict(likelihood.inputs)
    if isinstance(history := inputs.get("h"), SpikeInput):  # the spikes still to come are unknown
        inputs["h"] = replace(
            history, trains=[history.trains[0] * (np.arange(epoch_ends[-1]) < start)]
        )

    held = likelihood.dead * (start > 0 and start not in epoch_ends)
    restart = likelihood.restarts[likelihood.restarts == start + held]

    def follow(estimates: Estimates) -> Passage:
        decay, gain, noise = step_constants(estimates["g"], estimates["sigma"], dt)
        current = np.zeros(epoch_ends[-1])
        for name, source in inputs.items():
            current += source.current(estimates[name])
        likelihood.restarted(current, estimates, restart)
        scalars = float(decay), float(noise), float(estimates["v_reset"])
        return Passage(gain * current[bins], *scalars, likelihood.continuous, held)

    passages = [follow(estimates) for estimates in averaging_draws(fit, posterior)]
    edges = np.linspace(np.median([each.floor() for each in passages]), 1, _LEVELS + 1)
    density = np.sum([each.density(edges) for each in passages], axis=0) / len(passages)
    spike, survival = np.mean([each.chances() for each in passages], axis=0)
    with np.errstate(invalid="ignore"):
        hazard = spike / (spike + survival)
    variables = {
        "density": (("time", "voltage"), density),
        "survival": ("time", survival),
        "next_spike": ("time", spike / dt, {"units": "1/s"}),
        "hazard": ("time", hazard / dt, {"units": "1/s"}),
    }
    coords = {
        "time": ("time", dt * np.arange(1, len(density) + 1), {"units": "s"}),
        "voltage": (edges[1:] + edges[:-1]) / 2,
    }
    return xr.Dataset(
        variables, coords, {"observed": length * dt if pieces.spiked[piece] else np.nan}
    )
