"""The values at which a positive scalar is profiled."""

import numpy as np

from pmnlif.priors.blocks import Block

_PRIOR_RANGE = 6.0  # nats below the prior's peak that a grid covers: 3.5 standard deviations


def central_value(block: Block) -> float:
    """Return the scalar at the centre of the prior on it, or on its logarithm."""
    variable = block.forward(block.centre)[0]
    value = float(np.exp(variable) if block.name.startswith("log_") else variable)
    if not value > 0:
        raise ValueError(
            f"The prior on {block.name} is centred on {value:g}, but {block.name} must be positive."
        )
    return value


def prior_grid(block: Block, ratio: float, low: float, high: float) -> np.ndarray:
    """Return a grid of the block's coordinate, for values `ratio` apart from `low` to `high`."""
    centre = central_value(block)
    ladder = centre * ratio ** np.arange(-20, 21)
    values = ladder[((ladder >= low) & (ladder <= high)) | (ladder == centre)]
    variables = np.log(values) if block.name.startswith("log_") else values
    points = [block.unconstrain(np.asarray(each)) for each in variables]
    points = [point for point in points if np.isfinite(point).all()]
    log_prior = np.array([block.forward(point)[1] for point in points])
    grid = np.array([np.ravel(point)[-1] for point in points])
    return np.unique(grid[log_prior >= log_prior.max() - _PRIOR_RANGE])
