"""Where a fit starts: the regression of Paninski, Pillow and Simoncelli (2004, section 4)."""

import math

import numpy as np

from pmnlif.design.matrices import weight_currents
from pmnlif.kernels.membrane import step_constants
from pmnlif.models.likelihood import mean_current
from pmnlif.models.lnlif.parameters import LNLIFParameters, current_unit, whiteness
from pmnlif.models.lnlif.threshold import ThresholdLikelihood
from pmnlif.models.parameters import TICK

# With a flexible h the regression can fit perfectly, by holding the voltage at threshold.
_GAP_RANGE = (1.0, 20.0)
_RIDGE = 1.0


def regression_start(
    parameters: LNLIFParameters, likelihood: ThresholdLikelihood, g: float
) -> np.ndarray:
    """Choose the weights that bring the noiseless voltage closest to 1 at every spike."""
    pieces, dt = likelihood.free, likelihood.dt
    lengths, spiked = (each[pieces.lengths > 0] for each in (pieces.lengths, pieces.spiked))
    decay, gain, _ = step_constants(g, 1.0, dt)
    ends = np.cumsum(lengths)
    fading = gain * decay ** (np.repeat(ends, lengths) - 1 - np.arange(ends[-1]))
    spread = np.sqrt(-np.expm1(-2 * g * dt * lengths) / (2 * g))  # of V, over sigma

    def voltage(current: np.ndarray) -> np.ndarray:
        at_ends = np.add.reduceat(fading * current[pieces.bins], ends - lengths)
        return (at_ends / spread)[spiked]

    target = 1 / spread[spiked]
    columns, free_terms = [voltage(np.ones(pieces.train.spikes.size))], {}
    for name, term in parameters.terms.items():
        if name in parameters.fixed:
            target -= voltage(likelihood.inputs[name].current(parameters.fixed[name]))
        elif term.rank is None:
            first = len(columns)
            columns += map(voltage, weight_currents(term, likelihood.inputs[name]))
            free_terms[name] = slice(first, len(columns))
    design = np.column_stack(columns)
    penalty = _RIDGE * TICK * np.eye(len(columns))  # a standard normal prior, in noise units
    penalty[0, 0] = 0.0
    solution = np.linalg.solve(design.T @ design + penalty, design.T @ target)

    scatter = math.sqrt(np.mean((target - design @ solution) ** 2))
    gap = float(np.clip(1 / max(scatter * math.sqrt(TICK), 1e-9), *_GAP_RANGE))
    sigma = 1 / (gap * math.sqrt(TICK))
    unit = sigma * current_unit(g, dt)
    values, filters = {}, dict(parameters.fixed)
    for name, term in parameters.free_filters.items():
        if name in free_terms:
            values[term.weights] = solution[free_terms[name]].reshape(term.weight_shape) / unit
        else:  # of low rank, with too many weights to regress on
            values[term.weights] = likelihood.triggered_weights(name)
        filters[name] = unit * term.expand(values[term.weights])
    v_leak = (solution[0] - mean_current(filters, parameters.terms)) / g
    for name, value in parameters.central_second.items():
        values |= {name: value, f"log_{name}": np.log(value)}
    scalars = {
        "g": g,
        "log_g": math.log(g),
        "gap": gap,
        "sigma": sigma / whiteness(g, values.get("tau_noise", 0.0)),
        "offset": (solution[0] - g) / unit,
        "v_leak": v_leak,
        "leak_gap": max((1 - v_leak) * gap, _GAP_RANGE[0]),
        "v_reset": 0.0,
    }
    return parameters.prior.unconstrain(values | scalars)
