"""NUTS, on a preconditioned density."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import arviz as az
import numpy as np
import nutpie
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc

from pmnlif.messages import FitWarning, progress, warn
from pmnlif.threads import count_cores
from pmnlif.validation import whole_number

_WORST_R_HAT = 1.01
_FEWEST_EFFECTIVE_DRAWS = 100  # for each chain


class Whitened(Protocol):
    """A density over `size` coordinates `z`, in which it is close to a standard normal."""

    size: int

    def __call__(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log density and its gradient."""

    def to_x(self, z: np.ndarray) -> np.ndarray:
        """Return the density's own coordinates."""


@dataclass(frozen=True)
class NutsOptions:
    """A user's settings, checked before any long work begins."""

    draws: int
    tune: int
    chains: int
    cores: int | None
    target_accept: float
    progressbar: bool

    def __post_init__(self) -> None:
        for name in ("draws", "tune", "chains"):
            whole_number(name, getattr(self, name))
        if self.cores is not None:
            whole_number("cores", self.cores)
        if not 0 < self.target_accept < 1:
            raise ValueError(f"target_accept must lie between 0 and 1, not {self.target_accept!r}.")


def sample_nuts(
    target: Whitened,
    describe: Callable[[np.ndarray], Mapping[str, np.ndarray]],
    options: NutsOptions,
    rng: np.random.Generator,
) -> tuple[dict[str, np.ndarray], xr.Dataset]:
    """Sample with nutpie, a thread to a chain.

    Returns `describe(x)` for every chain and draw, and the sampler's statistics.
    """

    def expand(z: np.ndarray) -> dict[str, np.ndarray]:
        described = describe(target.to_x(z))
        return {name: np.array(value, dtype=float, order="C") for name, value in described.items()}

    example = expand(np.zeros(target.size))
    model = from_pyfunc(
        target.size,
        lambda: target,
        lambda *seeds: expand,
        [np.dtype(float)] * len(example),
        [value.shape for value in example.values()],
        list(example),
        # nutpie takes its first scales from the gradient, and at plus or minus one they are right.
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).choice(
            [-1.0, 1.0], target.size
        ),
    )
    total = options.chains * (options.tune + options.draws)
    with progress("Sampling", show=options.progressbar, unit="draws", total=total) as bar:

        def report(states: list[Any]) -> None:
            bar.update(sum(state.finished_draws for state in states) - bar.n)

        trace = nutpie.sample(
            model,
            draws=options.draws,
            tune=options.tune,
            chains=options.chains,
            cores=min(count_cores(options.cores), options.chains),
            seed=int(rng.integers(2**63)),
            target_accept=options.target_accept,
            save_warmup=False,
            progress_bar=False,
            progress_callback=report,
        )
    draws = {name: trace["posterior"][name].to_numpy() for name in example}
    return draws, trace["sample_stats"].to_dataset()


def raise_if_interrupted(trace: xr.DataTree, draws: int, chains: int) -> None:
    """Raise the interruption that nutpie swallows when it returns the draws that it has."""
    if trace["sample_stats"]["logp"].count() < draws * chains:
        raise KeyboardInterrupt


def warn_of_poor_sampling(trace: xr.DataTree, draws: int) -> None:
    """Say so if the chains cannot be trusted."""
    posterior, problems = trace["posterior"].to_dataset(), []
    if posterior.sizes["draw"] < draws or any(v.isnull().any() for v in posterior.values()):
        problems.append("it was interrupted, and chains that fell behind end in NaN")
    else:
        with np.errstate(all="ignore"):
            r_hat = max(float(v.max()) for v in az.rhat(posterior).data_vars.values())
            ess = min(float(v.min()) for v in az.ess(posterior).data_vars.values())
        if r_hat > _WORST_R_HAT:
            problems.append(f"R-hat reaches {r_hat:.3f} (raise tune= and draws=)")
        if not ess >= _FEWEST_EFFECTIVE_DRAWS * posterior.sizes["chain"]:
            problems.append(f"the effective sample size falls to {ess:.0f} (raise draws=)")
    if divergences := int(trace["sample_stats"]["diverging"].sum()):
        problems.append(f"{divergences} draw(s) diverged (raise target_accept=)")
    if problems:
        warn(f"The posterior sample is not reliable: {'; '.join(problems)}.", FitWarning)
