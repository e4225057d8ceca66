"""What the likelihoods of all cells with a threshold share."""

from collections.abc import Mapping
from copy import copy
from typing import Self

import numpy as np

from pmnlif.data.arrays import Train
from pmnlif.data.recording import Recording
from pmnlif.design.term import Term
from pmnlif.models.intervals import Intervals
from pmnlif.models.likelihood import Likelihood


class ThresholdLikelihood(Likelihood):
    """Computed by density evolution if `points` is zero, and otherwise by Genz's method."""

    def __init__(
        self,
        terms: Mapping[str, Term],
        recording: Recording,
        train: Train,
        start: str,
        points: int,
        refractory: int,
    ) -> None:
        super().__init__(terms, recording, train, start)
        self.start, self.points, self.refractory = start, points, refractory  # that, in bins
        self.dead = dead = max(refractory - 1, 0)
        # The same pieces as `intervals`, less their refractory bins.
        self.free = Intervals.when_free(train, start, dead) if dead else self.intervals
        self.watched = np.ones(train.spikes.size, bool)

    def restricted(self, keep: np.ndarray) -> Self:
        """Return the likelihood of some of the intervals, still given all spikes before each."""
        other = super().restricted(keep)
        other.free = self.free.restricted(keep)
        return other

    def with_points(self, points: int) -> Self:
        """Return the same likelihood, computed with another number of points."""
        other = copy(self)
        other.points = points
        return other

    def finer(self) -> Self:
        """Return the same likelihood with less error, or none."""
        return self.with_points(0)
