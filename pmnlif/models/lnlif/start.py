"""Where a fit starts: the regression of Paninski, Pillow and Simoncelli (2004, section 4)."""

import math

import numpy as np

from pmnlif.design.inputs import weight_currents
from pmnlif.kernels.membrane import step_constants
from pmnlif.models.lnlif.likelihood import Likelihood
from pmnlif.models.lnlif.parameters import TICK, Parameters, current_unit

# With a flexible h the regression can fit perfectly, by holding the voltage at threshold.
_GAP_RANGE = (1.0, 20.0)
_RIDGE = 1.0


def regression_start(parameters: Parameters, likelihood: Likelihood, g: float) -> np.ndarray:
    """Choose the weights that bring the noiseless voltage closest to 1 at every spike."""
    pieces, dt = likelihood.intervals, likelihood.dt
    decay, gain, _ = step_constants(g, 1.0, dt)
    ends = np.cumsum(pieces.lengths)
    fading = gain * decay ** (np.repeat(ends, pieces.lengths) - 1 - np.arange(ends[-1]))
    spread = np.sqrt(-np.expm1(-2 * g * dt * pieces.lengths) / (2 * g))  # of V, over sigma

    def voltage(current: np.ndarray) -> np.ndarray:
        at_ends = np.add.reduceat(fading * current[pieces.bins], ends - pieces.lengths)
        return (at_ends / spread)[pieces.spiked]

    target = 1 / spread[pieces.spiked]
    columns, free_terms = [voltage(np.ones(pieces.train.spikes.size))], {}
    for name, term in parameters.terms.items():
        if name in parameters.fixed:
            target -= voltage(likelihood.inputs[name].current(parameters.fixed[name]))
        else:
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
    values = {
        f"{name}_weights": solution[at].reshape(parameters.terms[name].weight_shape) / unit
        for name, at in free_terms.items()
    }
    v_leak = solution[0] / g
    if "k" in parameters.terms:
        term = parameters.terms["k"]
        k = unit * term.expand(values["k_weights"]) if "k" in free_terms else parameters.fixed["k"]
        v_leak -= np.sum(k * term.mean) / g
    scalars = {
        "g": g,
        "log_g": math.log(g),
        "gap": gap,
        "sigma": sigma,
        "offset": (solution[0] - g) / unit,
        "v_leak": v_leak,
        "leak_gap": max((1 - v_leak) * gap, _GAP_RANGE[0]),
        "v_reset": 0.0,
    }
    return parameters.prior.unconstrain(values | scalars)
