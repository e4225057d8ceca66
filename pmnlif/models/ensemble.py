"""Reading the arguments of the functions that take one fit or a population's."""

from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import xarray as xr

from pmnlif.messages import FitWarning, listed, warn

if TYPE_CHECKING:
    from pmnlif.models.fit import Fit

type Fits = Fit | Iterable[Fit] | Mapping[Hashable, Fit]
type Posteriors = xr.DataTree | Mapping[Hashable, xr.DataTree] | None


def read_fits(fits: Fits) -> list["Fit"]:
    """Return the fits as a list, if there is one for each unit."""
    from pmnlif.models.fit import Fit  # which itself simulates

    given = fits.values() if isinstance(fits, Mapping) else fits
    cells = list(given) if isinstance(given, Iterable) else [given]
    if others := [type(each).__name__ for each in cells if not isinstance(each, Fit)]:
        raise TypeError(f"Expected the results of model.fit, not {others[0]}.")
    units = [fit.unit for fit in cells]
    if isinstance(fits, Mapping) and list(fits) != units:
        raise ValueError("A dict of fits must be keyed by each fit's own unit.")
    if len(set(units)) < len(units) or not units:
        raise ValueError(
            f"Give one fit for each unit, not fits of {units}. Units get their names from the "
            "dict of spikes in the Recording that they are fitted to."
        )
    return cells


def warn_of_unconverged(fits: Mapping[Any, "Fit"]) -> None:
    """Say so if a result that combines fits rests on any that did not converge."""
    if names := [name for name, fit in fits.items() if not fit.converged]:
        warn(
            f"The fit(s) {listed(names)} did not converge, so this does them less than justice.",
            FitWarning,
        )


def read_posteriors(posterior: Posteriors, fits: list["Fit"]) -> list[xr.DataTree | None]:
    """Return each fit's draws, or None where it has none."""
    units = [fit.unit for fit in fits]
    if not isinstance(posterior, Mapping) or isinstance(posterior, xr.DataTree):
        if posterior is not None and len(fits) > 1:
            raise ValueError("For several fits, give posterior as a dict by unit.")
        return [posterior] * len(fits)
    if unknown := [unit for unit in posterior if unit not in units]:
        raise ValueError(f"posterior names {unknown}, but the fits are of {units}.")
    return [posterior.get(unit) for unit in units]
