"""Checking what a user holds fixed, or gives a prior of their own."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from pmnlif.models.lnlif.parameters import MEMBRANE, stand_ins
from pmnlif.validation import positive_number, real_array


def _check_names(option: str, given: object, allowed: Iterable[str]) -> None:
    if not isinstance(given, Mapping):
        raise TypeError(f"{option} must be a dict by parameter name, not {given!r}.")
    for name in given:
        if name not in allowed:
            raise ValueError(
                f"{option} cannot name {name!r} in this model. It takes {list(allowed)}."
            )


def read_fixed(fixed: Mapping[str, Any], filters: list[str], anchor: str) -> dict[str, Any]:
    """Return the fixed values as floats and read-only arrays."""
    _check_names("fixed", fixed, [*filters, *MEMBRANE])
    values: dict[str, Any] = {}
    for name, given in fixed.items():
        array = real_array(f"fixed[{name!r}]", given)
        if not np.isfinite(array).all() or (array.ndim > 0) != (name in filters):
            kind = "array with a value for each lag" if name in filters else "number"
            raise ValueError(f"fixed[{name!r}] must be a finite {kind}, not {given!r}.")
        values[name] = array if name in filters else float(array)
    for name in ("g", "sigma"):
        positive_number(f"fixed[{name!r}]", values.get(name, 1.0))
    for name in ("v_reset", anchor):
        if values.get(name, 0.0) >= 1:
            raise ValueError(f"fixed[{name!r}] must lie below the threshold, which is 1.")
    return values


def read_priors(
    priors: Mapping[str, Any], filters: list[str], anchor: str, fixed: Mapping[str, Any]
) -> dict[str, Any]:
    """Return the priors, if each free parameter has at most one."""
    names = stand_ins(anchor)
    if isinstance(priors, Mapping) and anchor in priors:
        raise ValueError(
            f"{anchor} is held, since spikes fix the voltage only up to shift and scale. "
            "To fit it, hold the other potential with anchor=."
        )
    _check_names("priors", priors, [*filters, *names, *names.values()])
    for name in (*filters, *names):
        claims = [f"priors[{key!r}]" for key in (name, names.get(name)) if key in priors]
        claims += [f"fixed[{name!r}]"] * (name in fixed)
        if len(claims) > 1:
            raise ValueError(f"{' and '.join(claims)} both set {name}. Keep one of them.")
    for name, distribution in priors.items():
        from pmnlif.priors.pymc_block import check_distribution  # default priors need no PyMC

        check_distribution(name, distribution)
    return dict(priors)
