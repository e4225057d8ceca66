"""Keeping what an interrupted search had found."""

import numpy as np

from pmnlif.inference.mode import Mode
from pmnlif.models.likelihood import Likelihood
from pmnlif.models.posterior import Posterior
from pmnlif.models.search import Search

NOTE = (
    "The fit was interrupted. Its estimates are the best point so far, and are not those of a "
    "mode. There are no error bars. A new fit starts from the beginning."
)


class BestPoints:
    """A posterior's `on_point`. A search climbs stand-ins too, whose values do not compare."""

    def __init__(self) -> None:
        self.by_likelihood: dict[Likelihood, tuple[float, np.ndarray]] = {}

    def __call__(self, likelihood: Likelihood, x: np.ndarray, value: float) -> None:
        """Keep a point if it is its likelihood's best."""
        if value > self.by_likelihood.get(likelihood, (-np.inf,))[0]:
            self.by_likelihood[likelihood] = (value, x.copy())

    def best(self, posterior: Posterior) -> Search:
        """Return the highest of the points under the real posterior, with no Gaussian."""
        judged = [(posterior(x)[0], x) for _, x in self.by_likelihood.values()]
        value, x = max(judged, key=lambda pair: pair[0])
        mode = Mode(x, value, np.broadcast_to(np.nan, (x.size, x.size)), False)
        return Search(mode, [], [], posterior.estimates(x), value, False)
