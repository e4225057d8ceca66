"""Checking what a user holds fixed, or gives a prior of their own."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from pmnlif.priors.catalogue import Flat, Prior
from pmnlif.validation import positive_number, real_array

_POSITIVE = ("g", "sigma", "gap", "leak_gap", "tau_noise", "frequency")


def _check_names(option: str, given: object, allowed: Iterable[str]) -> None:
    if not isinstance(given, Mapping):
        raise TypeError(f"{option} must be a dict by parameter name, not {given!r}.")
    for name in given:
        if name not in allowed:
            raise ValueError(
                f"{option} cannot name {name!r} in this model. It takes {list(allowed)}."
            )


def read_fixed(
    fixed: Mapping[str, Any], filters: list[str], scalars: Iterable[str]
) -> dict[str, Any]:
    """Return the fixed values as floats and read-only arrays."""
    _check_names("fixed", fixed, [*filters, *scalars])
    values: dict[str, Any] = {}
    for name, given in fixed.items():
        array = real_array(f"fixed[{name!r}]", given)
        if not np.isfinite(array).all() or (array.ndim > 0) != (name in filters):
            kind = "array with a value for each lag" if name in filters else "number"
            raise ValueError(f"fixed[{name!r}] must be a finite {kind}, not {given!r}.")
        values[name] = array if name in filters else float(array)
    for name in values.keys() & _POSITIVE:
        positive_number(f"fixed[{name!r}]", values[name])
    return values


def read_priors(
    priors: Mapping[str, Any],
    filters: list[str],
    stand_ins: Mapping[str, str],
    fixed: Mapping[str, Any],
) -> dict[str, Any]:
    """Return the priors, if each free parameter has at most one."""
    _check_names("priors", priors, [*filters, *stand_ins, *stand_ins.values()])
    for name in (*filters, *stand_ins):
        claims = [f"priors[{key!r}]" for key in (name, stand_ins.get(name)) if key in priors]
        claims += [f"fixed[{name!r}]"] * (name in fixed)
        if len(claims) > 1:
            raise ValueError(f"{' and '.join(claims)} both set {name}. Keep one of them.")
    from_pymc = {name: prior for name, prior in priors.items() if not isinstance(prior, Prior)}
    if from_pymc:
        from pmnlif.priors.pymc_block import check_distribution, check_unshared  # slow to import

        for name, prior in from_pymc.items():
            check_distribution(name, prior)
        check_unshared(from_pymc)
    for name in priors.keys() - from_pymc.keys() - set(filters):
        if not isinstance(priors[name], Flat) or name in _POSITIVE:
            raise TypeError(f"{priors[name]!r} is for a filter. Give {name} a PyMC distribution.")
    return dict(priors)
