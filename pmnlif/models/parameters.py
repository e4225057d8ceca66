"""A model's free variables, their priors, and the natural parameters that they give."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from copy import copy
from types import ModuleType
from typing import Any, ClassVar, Self

import numpy as np

from pmnlif.design.term import Term
from pmnlif.models.complex_step import pull_back
from pmnlif.priors.blocks import Block, NormalBlock
from pmnlif.priors.catalogue import Flat, Ridge, make_block
from pmnlif.priors.joint import JointPrior
from pmnlif.priors.matrix_blocks import LowRankBlock

TICK = 0.001  # seconds: the time in which standardised currents are measured
LEAK_PRIOR = NormalBlock("log_g", float(np.log(100.0)), 1.0)


def default_prior(name: str) -> Ridge:
    """Return the prior on a filter's weights. That on `h` leaves room for refractoriness."""
    return Ridge(10.0 if name == "h" else 3.0)


class Parameters(ABC):
    """The map from free variables to natural parameters, for arrays and tensors alike.

    A free filter is its standardised weights, expanded, times a `unit` of current. A family
    gives that unit and its own scalars in `_scalars`.
    """

    scalar_names: tuple[str, ...]
    # Natural parameters that are variables themselves, and no current.
    factors: ClassVar[tuple[str, ...]] = ()

    def __init__(
        self,
        terms: Mapping[str, Term],
        dt: float,
        fixed: Mapping[str, Any],
        priors: Mapping[str, Any],
        defaults: Mapping[str, Block],
    ) -> None:
        """`defaults` holds, for each other parameter, the block that stands for it."""
        self.terms, self.dt, self.fixed = terms, dt, dict(fixed)
        for name in terms.keys() & fixed.keys():
            if fixed[name].shape != terms[name].shape:
                raise ValueError(
                    f"fixed[{name!r}] has shape {fixed[name].shape}, but the basis and the "
                    f"recording call for {terms[name].shape}: a value for each lag."
                )
        self.free = [name for name in (*terms, *self.scalar_names) if name not in fixed]
        self.free_filters = {
            name: term
            for name, term in terms.items()
            if name in self.free and name not in self.factors
        }
        blocks = [
            _weights_block(term, priors.get(name, default_prior(name)))
            for name, term in self.free_filters.items()
        ]
        for name, default in defaults.items():
            if name not in fixed:
                own = next((key for key in (name, default.name) if key in priors), None)
                if (
                    default.direct
                    and default.name != f"log_{name}"
                    and isinstance(priors.get(name), Flat)
                ):
                    blocks.append(make_block(default.name, Flat()))  # flat in one is flat in both
                else:
                    blocks.append(make_block(own, priors[own]) if own else default)
        self.prior = JointPrior(blocks)

    def with_blocks(self, blocks: Iterable[Block]) -> Self:
        """Return the same map under other priors on the same variables."""
        other = copy(self)
        other.prior = JointPrior(blocks)
        return other

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        """The axes of every variable that has any."""
        return {name: axes for term in self.terms.values() for name, axes in term.dims.items()}

    @property
    def coords(self) -> dict[str, np.ndarray]:
        """The labels along those axes."""
        return {name: at for term in self.terms.values() for name, at in term.coords.items()}

    def block_of(self, name: str) -> Block | None:
        """Return the variable that sets a positive scalar such as `g`, if there is one."""
        return self.prior.blocks.get(name) or self.prior.blocks.get(f"log_{name}")

    def position_of(self, block: Block) -> int:
        """Return a scalar's place in `x`. Any hyperparameters of its prior come before it."""
        return self.prior.slices[block.name].stop - 1

    @abstractmethod
    def _scalars(self, given: Mapping[str, Any], xp: ModuleType) -> dict[str, Any]:
        """Return the scalar parameters and the `unit`, from fixed values and free variables."""

    def _mean_current(self, given: Mapping[str, Any], unit: Any) -> Any:
        """Return the current under the mean stimulus."""
        held = (name for name in self.terms if name in self.fixed)
        fixed = sum(np.sum(self.fixed[name] * self.terms[name].mean) for name in held)
        return fixed + unit * given["mean_input"]

    def _of_free(self, scalars: Mapping[str, Any], xp: ModuleType = np) -> dict[str, Any]:
        given = {**self.fixed, **scalars}
        for name in self.scalar_names:
            if f"log_{name}" in given:
                given[name] = xp.exp(given[f"log_{name}"])
        return self._scalars(given, xp)

    def _split(self, values: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the free filters in standard units, and the free scalars."""
        terms = self.free_filters
        filters = {name: term.expand(values[term.weights]) for name, term in terms.items()}
        arrays = {*(term.weights for term in terms.values()), *self.factors}
        scalars = {name: value for name, value in values.items() if name not in arrays}
        scalars["mean_input"] = sum((f * terms[name].mean).sum() for name, f in filters.items())
        return filters, scalars

    def natural(self, values: Mapping[str, Any], xp: ModuleType = np) -> dict[str, Any]:
        """Return every natural parameter, fixed ones included."""
        filters, scalars = self._split(values)
        known = {**self.fixed, **values, **self._of_free(scalars, xp)}
        known |= {name: known["unit"] * f for name, f in filters.items()}
        return {name: known[name] for name in (*self.terms, *self.scalar_names)}

    def pull_back(self, values: Mapping[str, Any], d_natural: Mapping[str, Any]) -> dict[str, Any]:
        """Turn a gradient in the natural parameters into one in the free variables."""
        filters, scalars = self._split(values)
        d_scalars = {name: d_natural[name] for name in self.scalar_names}
        d_scalars["unit"] = sum(np.sum(d_natural[name] * f) for name, f in filters.items())
        gradient = {**d_natural, **pull_back(self._of_free, scalars, d_scalars)}
        unit = self._of_free(scalars)["unit"]
        for name, term in self.free_filters.items():
            d_filter = unit * d_natural[name] + gradient["mean_input"] * term.mean
            gradient[term.weights] = term.project(d_filter)
        return gradient


def _weights_block(term: Term, prior: Any) -> Block:
    if term.rank is None:
        return make_block(term.weights, prior, term.weight_shape)
    if not isinstance(prior, Ridge):
        raise ValueError(f"{term.name} is of low rank, so its prior can only be pn.priors.Ridge.")
    return LowRankBlock(term.weights, term.rank, prior.scale, term.weight_shape)
