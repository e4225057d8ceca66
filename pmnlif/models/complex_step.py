"""Exact derivatives of small scalar formulas, so that each is written once and by value only."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

_STEP = 1e-30  # no difference is taken, so it can be this small


def pull_back(
    formula: Callable[[Mapping[str, Any]], Mapping[str, Any]],
    inputs: Mapping[str, Any],
    cotangents: Mapping[str, Any],
) -> dict[str, np.ndarray]:
    """Return the gradient, in each scalar input, of the outputs weighted by `cotangents`.

    `formula` must be analytic, and work element by element on arrays.
    """
    nudges = 1j * _STEP * np.eye(len(inputs))
    outputs = formula(
        {name: x + row for (name, x), row in zip(inputs.items(), nudges, strict=True)}
    )
    gradient = np.zeros(len(inputs))
    for name, cotangent in cotangents.items():
        gradient += cotangent * np.imag(outputs[name]) / _STEP
    return dict(zip(inputs, gradient, strict=True))
