"""What the built-in priors need from PyMC beyond its own distributions."""

from collections.abc import Callable
from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import LogExpM1


class Softplus(LogExpM1):
    """PyMC's own, renamed: PyMC misreads a variable's name if its transform's has an underscore."""

    name = "softplus"


def custom_variable(
    name: str,
    centre: Any,
    draw: Callable[[], Any],
    logp: Callable[[Any], Any],
    dims: tuple[str, ...] | None,
    joint: bool = True,
    **options: Any,
) -> Any:
    """Add an array to the model in context, with one density or one for each element."""
    axes = ",".join(f"axis{axis}" for axis in range(centre.ndim))
    return pm.CustomDist(
        name,
        pt.as_tensor(centre),
        dist=lambda centre, size: draw(),
        logp=lambda value, centre: logp(value),
        support_point=lambda rv, size, centre: centre,
        signature=f"({axes})->({axes})" if joint else "()->()",
        dims=dims,
        **options,
    )
