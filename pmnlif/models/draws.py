"""Parameter values to check a model at: its MAP, or draws from its posterior or its prior."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from pmnlif.data.recording import Recording
from pmnlif.models.likelihood import Estimates

if TYPE_CHECKING:
    from pmnlif.models.fit import Fit

type RandomSeed = int | Sequence[int] | np.random.Generator | None

_MOST_AVERAGED = 200


def posterior_draws(fit: "Fit", posterior: xr.DataTree | None, count: int) -> list[Estimates]:
    """Return `count` draws, evenly spaced through the chains, or the MAP as many times."""
    if posterior is None:
        return [fit.estimates] * count
    return _pick(fit, _stacked(fit, posterior), count)


def averaging_draws(fit: "Fit", posterior: xr.DataTree | None) -> list[Estimates]:
    """Return enough distinct draws to average over, or the MAP alone."""
    if posterior is None:
        return [fit.estimates]
    draws = _stacked(fit, posterior)
    return _pick(fit, draws, min(draws.sizes["sample"], _MOST_AVERAGED))


def _pick(fit: "Fit", draws: xr.Dataset, count: int) -> list[Estimates]:
    picks = np.linspace(0, draws.sizes["sample"], count, endpoint=False).astype(int)
    return _with_fixed(fit, [draws[name].to_numpy()[picks] for name in fit._free], count)


def _with_fixed(fit: "Fit", arrays: Sequence[np.ndarray], count: int) -> list[Estimates]:
    """Turn an array of draws for each free parameter into whole sets of parameters."""
    free = dict(zip(fit._free, arrays, strict=True))
    return [{**fit.estimates, **{name: a[i] for name, a in free.items()}} for i in range(count)]


def _stacked(fit: "Fit", posterior: object) -> xr.Dataset:
    if not isinstance(posterior, xr.DataTree) or "posterior" not in posterior:
        raise TypeError("posterior must be the DataTree that model.sample returns.")
    group = posterior["posterior"].to_dataset()
    # Any change of model or data moves the MAP's density. Draws from pm.sample do not carry it,
    # and can be checked by their shapes only.
    moved = abs(group.attrs.get("map_log_posterior", fit.log_posterior) - fit.log_posterior) > 0.01
    shapes_agree = all(
        name in group and group[name].shape[2:] == np.shape(fit.estimates[name])
        for name in fit._free
    )
    if moved or not shapes_agree:
        raise ValueError(
            "The draws are not of the model of this fit. Pass the result of fit.model.sample, "
            "on the recording and the unit that were fitted."
        )
    draws = group[list(fit._free)].stack(sample=("chain", "draw"), create_index=False)
    return draws.transpose("sample", ...).dropna("sample")


def prior_draws(
    fit: "Fit", recording: Recording, count: int, rng: np.random.Generator
) -> list[Estimates]:
    """Return `count` draws from the prior."""
    import pymc as pm  # only these draws need PyMC

    model = fit.build(recording)
    try:
        arrays = pm.draw(
            [model[name] for name in fit._free], max(count, 2), rng, mode="FAST_COMPILE"
        )
    except NotImplementedError as error:
        raise ValueError("A flat prior cannot be drawn from. Use proper priors.") from error
    return _with_fixed(fit, arrays, count)
