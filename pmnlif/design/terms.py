"""The classes of `pn.terms`, and checking them as a model's inputs."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from pmnlif.design.basis import Basis
from pmnlif.design.stimulus_term import Features
from pmnlif.validation import whole_number


@dataclass(frozen=True)
class _OnBasis:
    basis: Basis

    def __post_init__(self) -> None:
        if not isinstance(self.basis, Basis):
            raise TypeError(f"{type(self).__name__} needs a basis, such as pn.basis.Lags(20).")


@dataclass(frozen=True)
class Filter(_OnBasis):
    """A linear filter on a stimulus, for `k`.

    Parameters
    ----------
    basis : Basis
        The waveforms over lag, which every channel shares.
    stimulus : str, optional
        Which of the recording's stimuli to filter. The default is the one named like this
        term's key in `k`, or else the only one.
    rank : int, optional
        Make the filter a sum of this many products of a time course and a spatial profile.
    features : function, optional
        Filter `features(frames)` in place of the frames. It gets one epoch at a time, and
        returns an array with a row for each frame.
    """

    _: KW_ONLY
    stimulus: str | None = None
    rank: int | None = None
    features: Features | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.rank is not None:
            whole_number("rank", self.rank)
        if self.features is not None and not callable(self.features):
            raise TypeError("features must be a function of the frames, such as np.square.")


@dataclass(frozen=True)
class Volterra(_OnBasis):
    """A second-order term for `k`: `sum of k[a, b] x[t - a] x[t - b]`, with `k` symmetric.

    `x` is a stimulus of one channel, less its training mean. Each pair of the basis's waveforms
    has a weight. `stimulus` is as in `Filter`.
    """

    _: KW_ONLY
    stimulus: str | None = None


@dataclass(frozen=True)
class LastSpike(_OnBasis):
    """An `h` that follows only the most recent spike."""


@dataclass(frozen=True)
class Coupling(_OnBasis):
    """Filters on the spikes of other `units`, for `coupling`. The default is all of them."""

    _: KW_ONLY
    units: Sequence[Hashable] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.units, str):
            raise TypeError(f"units must be a list of names, such as [{self.units!r}].")
        if self.units is not None:
            object.__setattr__(self, "units", tuple(dict.fromkeys(self.units)))


type OnStimulus = Basis | Filter | Volterra
type Specification = OnStimulus | LastSpike | Coupling


def name_terms(k: object, h: object, coupling: object) -> dict[str, Specification]:
    """Check a model's inputs, and return them by the names of their filters."""
    on_stimulus: dict[str, object] = {"k": k}
    if isinstance(k, Mapping):
        # These endings are those of a filter's own variables and axes.
        endings = ("weights", "lag", "basis", "channel")
        for key in k:
            if not (isinstance(key, str) and key.isidentifier()) or key.endswith(endings):
                raise ValueError(
                    f"{key!r} cannot name a term of k: use letters, digits and underscores, not "
                    f"ending in {endings}. pn.terms.Filter(basis, stimulus=...) reads any stimulus."
                )
        on_stimulus = {f"k_{key}": given for key, given in k.items()}
    kinds = dict.fromkeys(on_stimulus, (Filter, Volterra)) | {
        "h": (LastSpike,),
        "coupling": (Coupling,),
    }
    named: dict[str, Any] = {}
    for name, given in (on_stimulus | {"h": h, "coupling": coupling}).items():
        if isinstance(given, (Basis, *kinds[name])):
            named[name] = given
        elif given is not None:
            raise TypeError(
                f"{name} must be a basis, such as pn.basis.Lags(20) or pn.basis.Matrix(array), or "
                f"pn.terms.{' or '.join(kind.__name__ for kind in kinds[name])}. To hold the "
                f"filter at known values, add fixed={{{name!r}: values}}."
            )
    return named
