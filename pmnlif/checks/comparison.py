"""Ranking models, on held-out data or by leave-one-out cross-validation."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pmnlif.checks.repeats import coincidence_factor, variance_explained
from pmnlif.checks.statistics import Windows
from pmnlif.data.arrays import is_repeated
from pmnlif.data.recording import Recording
from pmnlif.models.draws import RandomSeed
from pmnlif.models.ensemble import warn_of_unconverged
from pmnlif.models.fit import Fit
from pmnlif.validation import positive_number

_SIMULATED_TRIALS = 200
_COARSEST_PRECISION = 0.25  # seconds
_REMEDIES = {
    "dt": "Bin the recordings alike.",
    "unit": "Fit them to the same unit.",
    "events": "Give each GLM likelihood='bernoulli'.",
}


def _check_comparable(scored: Mapping[str, xr.DataArray]) -> None:
    (first_name, first), *others = scored.items()
    for name, other in others:
        refusal = f"{first_name!r} and {name!r} cannot be compared"
        for key, remedy in _REMEDIES.items():
            if first.attrs[key] != other.attrs[key]:
                raise ValueError(
                    f"{refusal}: they differ in {key}, {first.attrs[key]!r} against "
                    f"{other.attrs[key]!r}. {remedy}"
                )
        if not all(np.array_equal(first[key], other[key]) for key in ("trial", "time", "spiked")):
            raise ValueError(
                f"{refusal}: they were scored on different intervals ({first['time'].size:,} and "
                f"{other['time'].size:,} of them). Use the same recording, and the same start=."
            )


def compare_loo(posteriors: Mapping[str, xr.DataTree], **options: Any) -> pd.DataFrame:
    """Return `az.compare` of results of `model.sample`, if all scored the same events.

    ArviZ itself checks only that the numbers of intervals agree. `options` go to `az.compare`.
    """
    import arviz as az  # slow to import

    scored: dict[str, Any] = {}
    for name, tree in posteriors.items():
        group = tree.get("log_likelihood") if isinstance(tree, xr.DataTree) else None
        if group is None or "spikes" not in group or "events" not in group["spikes"].attrs:
            raise TypeError(f"{name!r} is not from model.sample. For fits, use pn.compare.")
        scored[name] = group["spikes"]
    if len(scored) < 2:
        raise ValueError("Give at least two models to compare.")
    _check_comparable(scored)
    return az.compare(dict(posteriors), **options)


def compare(
    fits: Mapping[str, Fit],
    recording: Recording,
    *,
    posterior: Mapping[str, xr.DataTree] | None = None,
    psth_window: float = 0.01,
    precision: float = 0.004,
    random_seed: RandomSeed = None,
) -> pd.DataFrame:
    """Tabulate how well each fit predicts a recording, best first.

    Fits that score different bins or events are refused.

    Parameters
    ----------
    fits : dict of Fit, by name
    posterior : dict of DataTree, by the same names, optional
        From `model.sample`, to average over in place of the MAP.
    psth_window, precision : float
        In seconds: the PSTH's bin width, and how far apart two spikes may be and still coincide.

    Returns
    -------
    pandas.DataFrame
        `bits_per_spike`, its `difference` from the best, and the `difference_se`. If the trials
        repeat one stimulus, also the `psth_explained` share of variance, the `coincidence` factor
        of model with cell, the cell's own `reliability` by that measure, and `coincidence_ratio`.
    """
    if (
        not isinstance(fits, Mapping)
        or not fits
        or not all(isinstance(fit, Fit) for fit in fits.values())
    ):
        raise TypeError(
            "fits must be a dict of fits by name. For posterior draws alone, use pn.compare_loo."
        )
    if isinstance(posterior, xr.DataTree) or (posterior and posterior.keys() != fits.keys()):
        raise ValueError(f"posterior must be a dict with draws for each of {list(fits)}.")
    if positive_number("precision", precision) > _COARSEST_PRECISION:
        raise ValueError(f"precision={precision:g} looks like milliseconds. Give it in seconds.")
    draws, rng = dict(posterior or {}), np.random.default_rng(random_seed)
    if len(widths := {fit.dt for fit in fits.values()}) > 1:
        raise ValueError(f"Fits with dt of {sorted(widths)} cannot be compared. {_REMEDIES['dt']}")
    scored = {
        name: fit.log_likelihood(recording, posterior=draws.get(name)) for name, fit in fits.items()
    }
    _check_comparable(scored)
    warn_of_unconverged({name: fit for name, fit in fits.items() if name not in draws})

    best = max(scored, key=lambda name: scored[name].sum().item())
    likelihood = fits[best]._likelihood(recording)
    likelihood.intervals.require_spikes("score")
    to_bits, rows = 1 / (likelihood.intervals.n_spikes * np.log(2)), {}
    for name, fit in fits.items():
        with np.errstate(invalid="ignore"):  # a spike at a rate of zero has no finite score
            behind = to_bits * (scored[name].to_numpy() - scored[best].to_numpy())
            rows[name] = {
                "bits_per_spike": to_bits
                * (scored[name].sum().item() - likelihood.at_constant_rate()),
                "difference": behind.sum(),
                "difference_se": behind.std() * np.sqrt(behind.size),
            }
        if is_repeated(recording):
            repeats = -(-_SIMULATED_TRIALS // recording.n_trials)
            simulated = fit.simulate(
                recording, trials=repeats, posterior=draws.get(name), random_seed=rng
            )
            observed = recording.counts(likelihood.intervals.train.unit)
            rows[name] |= _on_repeats(
                recording, observed, simulated.counts(fit.unit), psth_window, precision
            )
    return pd.DataFrame.from_dict(rows, orient="index").sort_values(
        "bits_per_spike", ascending=False
    )


def _on_repeats(
    recording: Recording,
    observed: np.ndarray,
    simulated: np.ndarray,
    psth_window: float,
    precision: float,
) -> dict[str, float]:
    windows, trials = Windows(recording, "psth_window", psth_window), recording.n_trials
    by_window = (
        np.vstack(
            [windows.count(each).reshape(trials, -1) for each in counts.reshape(-1, observed.size)]
        )
        for counts in (observed, simulated)
    )
    data, model = (counts.reshape(-1, observed.size // trials) for counts in (observed, simulated))
    reach = round(precision / recording.dt)
    coincidence, reliability = (
        coincidence_factor(data, model, reach),
        coincidence_factor(data, None, reach),
    )
    return {
        "psth_explained": variance_explained(*by_window),
        "coincidence": coincidence,
        "reliability": reliability,
        "coincidence_ratio": coincidence / reliability if reliability > 0 else np.nan,
    }
