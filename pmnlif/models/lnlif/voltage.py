"""What the L-NLIF says about its hidden voltage."""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy import signal, stats

from pmnlif.data.arrays import scored_bins, scored_coords
from pmnlif.data.recording import Recording
from pmnlif.design.spike_terms import SpikeInput
from pmnlif.kernels import hidden
from pmnlif.kernels.intervals import interval_logp
from pmnlif.kernels.membrane import step_constants
from pmnlif.models.draws import averaging_draws
from pmnlif.models.fit import Fit
from pmnlif.models.likelihood import Estimates, mean_current
from pmnlif.models.lnlif.likelihood import LNLIFLikelihood
from pmnlif.validation import positive_number, whole_number

_MOST_BINS = 3000  # the next-spike density costs their square
_LEVELS = 200
_CELLS_A_NOISE = 16  # of the grid on which the density is carried; it errs by about 0.1%
_MOST_CELLS = 100_000

type _Step = tuple[np.ndarray, float, float, float]  # drive, decay, noise, reset


def _likelihood(fit: Fit, recording: Recording) -> LNLIFLikelihood:
    likelihood = fit._likelihood(recording)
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
    In a spike's bin the voltage is that before the reset. Bins before an epoch's first spike are
    NaN. Given the `posterior` from `model.sample`, `mean` and `sd` take in the parameters'
    uncertainty, and `most_likely` stays that of the MAP.
    """
    likelihood = _likelihood(fit, recording)
    pieces, draws = likelihood.intervals, averaging_draws(fit, posterior)

    def moments(estimates: Estimates) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        drive, decay, noise, v_reset = likelihood.drive(estimates)
        return hidden.hidden_voltage(drive, pieces.lengths, pieces.spiked, decay, noise, v_reset)

    mean, square = np.zeros((2, pieces.bins.size))
    for own_mean, variance, _ in map(moments, draws):
        mean += own_mean / len(draws)
        square += (variance + own_mean**2) / len(draws)
    results = {
        "mean": mean,
        "sd": np.sqrt(np.maximum(square - mean**2, 0)),
        "most_likely": moments(fit.estimates)[2],
    }

    scored, whole = scored_bins(recording), np.repeat(pieces.sign > 0, pieces.lengths)
    variables = {"spiked": ("bin", pieces.train.spikes[scored] > 0)}
    for name, values in results.items():
        by_bin = np.full(scored.size, np.nan)
        by_bin[pieces.bins[whole]] = values[whole]
        variables[name] = ("bin", by_bin[scored])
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

    def step(estimates: Estimates) -> _Step:
        decay, gain, noise = step_constants(estimates["g"], estimates["sigma"], dt)
        current = np.full(bins.stop - start, estimates["g"] * estimates["v_leak"])
        current += mean_current(estimates, likelihood.terms)
        for name, source in inputs.items():
            current += source.current(estimates[name])[bins]
        return gain * current, float(decay), float(noise), float(estimates["v_reset"])

    steps = [step(estimates) for estimates in averaging_draws(fit, posterior)]
    edges = np.linspace(np.median([_floor(each) for each in steps]), 1, _LEVELS + 1)
    density = np.sum([_evolve(each, edges) for each in steps], axis=0) / len(steps)
    spike, survival = np.mean([_passage(each) for each in steps], axis=0)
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


def _floor(step: _Step) -> float:
    """Return a voltage below which hardly a path goes."""
    drive, decay, noise, voltage = step
    lowest, variance = voltage, 0.0
    for each in drive:
        voltage, variance = min(decay * voltage + each, 1.0), decay**2 * variance + noise**2
        lowest = min(lowest, voltage - 5 * variance**0.5)
    return lowest


def _passage(step: _Step) -> tuple[np.ndarray, np.ndarray]:
    """Return the exact probabilities of a first spike in each bin, and of none through it."""
    drive, decay, noise, v_reset = step
    lengths = np.arange(1, drive.size + 1)
    prefixes = np.concatenate([drive[:length] for length in lengths])
    watched = np.ones(prefixes.size, bool)
    spike, survival = (
        np.exp(
            interval_logp(
                prefixes,
                lengths,
                np.full(drive.size, spiked),
                watched,
                decay,
                noise,
                v_reset,
                0,
                False,
            )[0]
        )
        for spiked in (True, False)
    )
    return spike, survival


def _evolve(step: _Step, edges: np.ndarray) -> np.ndarray:
    """Return the surviving paths' mean density between `edges`, by bin."""
    drive, decay, noise, v_reset = step
    low = _floor(step) - 5 * noise
    width = max(noise / _CELLS_A_NOISE, (1 - low) / _MOST_CELLS)
    reach, below = int(7 * noise / width) + 1, int((1 - low) / width) + 1
    fine = 1 + width * np.arange(-below, reach + 1)  # above threshold too, whence noise can return
    blur = stats.norm.pdf(width * np.arange(-reach, reach + 1), scale=noise)
    cumulative, result = stats.norm.cdf(fine[: below + 1], decay * v_reset + drive[0], noise), []
    for following in (*drive[1:], 0.0):
        result.append(np.diff(np.interp(edges, fine[: below + 1], cumulative)) / np.diff(edges))
        moved = np.diff(
            np.interp(fine, max(decay, 1e-9) * fine[: below + 1] + following, cumulative)
        )
        mass = np.maximum(signal.convolve(moved, blur / blur.sum(), mode="same")[:below], 0)
        cumulative = np.append(0.0, np.cumsum(mass))
    return np.array(result)
