"""Turning a search into what the user reads: errors, the profile over `g`, and caveats."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from pmnlif.inference.mode import Mode
from pmnlif.inference.profile import ProfilePoint
from pmnlif.models.lnlif.parameters import stand_ins
from pmnlif.models.lnlif.posterior import Posterior, Search

_LOOSE_SCALE = 0.25  # sigma's standard deviation, over sigma
_SPIKES_A_VARIABLE = 2


def standard_deviations(posterior: Posterior, mode: Mode) -> dict[str, np.ndarray]:
    """Carry the Laplace covariance to the natural parameters, to first order."""
    step = 1e-4
    variances = {name: np.zeros(np.shape(v)) for name, v in posterior.estimates(mode.x).items()}
    for column in mode.root.T:
        above, below = (posterior.estimates(mode.x + sign * step * column) for sign in (1, -1))
        for name, variance in variances.items():
            variance += ((above[name] - below[name]) / (2 * step)) ** 2
    return {name: np.sqrt(variance) for name, variance in variances.items()}


def leak_table(posterior: Posterior, points: Sequence[Mode | ProfilePoint]) -> pd.DataFrame:
    """Tabulate `g` against the log posterior density."""
    rows = [(float(posterior.estimates(point.x)["g"]), point.value) for point in points]
    return pd.DataFrame(rows, columns=["g", "log_posterior"], dtype=float)


def caveats(posterior: Posterior, search: Search) -> Iterator[str]:
    """Yield what the user must know before trusting the fit."""
    best, estimates = search.best, posterior.estimates(search.best.x)
    if not best.converged:
        yield (
            "The fit did not converge, so its estimates and errors are not those of a mode. "
            "Use fewer weights, or smooth and narrower priors."
        )
    n_spikes = posterior.likelihood.intervals.n_spikes
    if n_spikes < _SPIKES_A_VARIABLE * best.x.size:
        yield (
            f"There are only {n_spikes} spike(s) for {best.x.size} variables, so the fit leans "
            "on its priors. Use more data, or fewer weights."
        )
    if (exact := posterior.exact_mode) is not None:
        shift = np.max(np.abs(best.x - exact.x) / np.linalg.norm(exact.root, axis=1), initial=0)
        if shift > 1:
            yield (
                f"Dropping constraints moved the fit by {shift:.1f} standard deviations from the "
                f"exact one, and 1/g from {1e3 / posterior.estimates(exact.x)['g']:.3g} to "
                f"{1e3 / estimates['g']:.3g} ms. Raise constraints=, or leave it out."
            )
    # Even a distant rival is told of: a change of basis can move it by tens of nats.
    for rival in search.rivals:
        taus = [1e3 / posterior.estimates(mode.x)["g"] for mode in (rival, best)]
        yield (
            f"The posterior has a rival mode at 1/g = {taus[0]:.3g} ms, "
            f"{best.value - rival.value:.1f} nats below the best at {taus[1]:.3g} ms. Errors and "
            "draws describe the best only. To choose between them, give g a narrower prior."
        )
    if standard_deviations(posterior, best)["sigma"] > _LOOSE_SCALE * estimates["sigma"]:
        anchor = posterior.parameters.anchor
        yield (
            f"The data say little about the distance from {anchor} to threshold "
            f"({stand_ins(anchor)['sigma']}), as when h can imitate the reset. The common scale "
            "of k, h and sigma then rests on the prior; their ratios, g and the predictions need "
            "not. To settle the scale, hold sigma fixed."
        )
