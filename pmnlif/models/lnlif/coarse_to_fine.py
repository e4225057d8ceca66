"""The ascent of Paninski, Pillow and Simoncelli (2004, Fig. 5), through ever more constraints."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pmnlif.inference.mode import LogDensity, climb, holding
from pmnlif.models.lnlif.likelihood import LNLIFLikelihood
from pmnlif.models.lnlif.parameters import LNLIFParameters
from pmnlif.models.posterior import Posterior

COUNTS = (2, 4, 8, 16, 32)
_POINTS = 64
_ROUGH = 0.2  # standard deviations

type _Posterior = Posterior[LNLIFParameters, LNLIFLikelihood]


def _jackknife(optima: dict[int, np.ndarray], count: float, density: LogDensity) -> np.ndarray:
    """Extrapolate the last two optima linearly in `1/j`, unless the last itself is higher."""
    if len(optima) < 2:
        return optima[max(optima)]
    (early, before), (late, last) = list(optima.items())[-2:]
    guess = last + (1 / count - 1 / late) / (1 / late - 1 / early) * (last - before)
    return max(last, guess, key=lambda x: density(x)[0])


def ascend(
    posterior: _Posterior, x: np.ndarray, counts: tuple[int, ...] = COUNTS
) -> Iterator[np.ndarray]:
    """Yield the optimum with each number of constraints, and then a start for the full posterior.

    `g` is held: with few constraints, a fast leak would let the voltage cross unseen.
    """
    leak = posterior.parameters.block_of("g")
    held = np.array([posterior.parameters.position_of(leak)] if leak else [], int)
    optima, root, x = {1: x}, None, x.copy()  # the regression is a kind of optimum with one
    for count in counts:
        subset = posterior.likelihood.watching_closest(posterior.estimates(x), count, _POINTS)
        stage = replace(posterior, likelihood=subset)
        start = np.delete(_jackknife(optima, count, stage), held)
        mode = climb(holding(stage, held, x[held]), start, root, tolerance=_ROUGH)
        x, root = np.insert(mode.x, held, x[held]), mode.root
        optima[count] = x
        yield x
    yield _jackknife(optima, np.inf, posterior)
