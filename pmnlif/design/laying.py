"""From a model's input, as its user wrote it, to a `Term` over one recording."""

from collections.abc import Hashable
from math import prod

from pmnlif.data.arrays import bins_by_epoch, stimulus_names
from pmnlif.data.limits import check_values
from pmnlif.data.recording import Recording
from pmnlif.design.basis import Basis
from pmnlif.design.spike_terms import CouplingTerm, HistoryTerm
from pmnlif.design.stimulus_statistics import StimulusStatistics
from pmnlif.design.stimulus_term import StimulusTerm, feature_frames, moments
from pmnlif.design.term import Term
from pmnlif.design.terms import Coupling, Filter, LastSpike, Specification, Volterra
from pmnlif.design.volterra_term import VolterraTerm


def lay_term(name: str, given: Specification, recording: Recording, unit: Hashable) -> Term:
    """Lay one of a model's inputs over the recording that it is fitted to."""
    basis, dt = given if isinstance(given, Basis) else given.basis, recording.dt
    if name == "h":
        waveforms, last_only = basis.matrix(dt, first_lag=1), isinstance(given, LastSpike)
        return HistoryTerm(
            name=name, waveforms=waveforms, step=dt, first_lag=1, last_only=last_only
        )
    if name == "coupling":
        chosen = given.units if isinstance(given, Coupling) else None
        units = tuple(
            other for other in (recording.units if chosen is None else chosen) if other != unit
        )
        if not units:
            raise ValueError("coupling needs other units: give Recording a dict of spikes by unit.")
        check_values(
            len(units) * int(bins_by_epoch(recording).sum()),
            f"Coupling from {len(units):,} units",
            "Choose fewer with pn.terms.Coupling(basis, units=...), or use a coarser dt.",
        )
        waveforms = basis.matrix(dt, first_lag=1)
        return CouplingTerm(
            name=name,
            waveforms=waveforms,
            step=dt,
            first_lag=1,
            channels=(len(units),),
            units=units,
        )

    options = given if isinstance(given, Filter | Volterra) else Filter(basis)
    stimulus, key = options.stimulus, name.removeprefix("k_")
    if stimulus is None and key in stimulus_names(recording):
        stimulus = key
    if isinstance(options, Volterra):
        return VolterraTerm.of(name, basis, recording, stimulus)
    frames = feature_frames(recording, stimulus, options.features)
    (mean, sd), waveforms = moments(name, frames), basis.matrix(frames.period)
    if options.rank is not None and options.rank >= min(waveforms.shape[1], prod(mean.shape)):
        raise ValueError(
            f"rank={options.rank} constrains nothing in {waveforms.shape[1]} waveforms by "
            f"{prod(mean.shape)} channel(s). Lower it, or leave it out."
        )
    return StimulusTerm(
        name=name,
        waveforms=waveforms,
        step=frames.period,
        first_lag=0,
        channels=mean.shape,
        mean=mean,
        sd=sd,
        rank=options.rank,
        stimulus=stimulus,
        features=options.features,
        statistics=StimulusStatistics.of(frames, mean, sd),
    )
