"""`pmnlif decode`: the stimulus, from spikes and saved fits."""

from argparse import Namespace

import pandas as pd
from matplotlib.figure import Figure

import pmnlif as pn
from pmnlif.cli.inputs import load_fits, read_recording, split
from pmnlif.cli.output import claim, save_figure, show
from pmnlif.storage.writing import write_csv


def run(options: Namespace) -> None:
    """Decode, and save a table and a figure. A stimulus that is given is used only to score."""
    table_path, figure_path = options.output / "decoded.csv", options.output / "decoded.png"
    claim(options, [table_path, figure_path])
    prior, fits = _prior(options.prior), load_fits(options)
    if not options.stimulus and (options.stimulus_dt or options.stimulus_rate):
        raise ValueError(
            "With no --stimulus, frames come at the fits' rate or at --stimulus-times."
        )
    train, test = split(options, read_recording(options, fits[0].dt, fits))
    repeated = options.repeated
    if repeated is None and not options.stimulus and test.n_trials > 1:
        raise ValueError("Say whether all trials showed one stimulus: --repeated or --no-repeated.")
    decoded = pn.decode(fits, test, prior=prior, repeated=repeated)

    table, truth = decoded.to_xarray(), test if options.stimulus else None
    if truth:
        table["true"] = table["mean"].copy(data=decoded.truth(truth))
    options.output.mkdir(parents=True, exist_ok=True)
    write_csv(table.to_dataframe()[["trial", "time", *table.data_vars]], table_path)
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    pn.plots.decoded(decoded, truth, ax=figure.subplots())
    save_figure(figure, figure_path)

    print(decoded)
    if truth:
        scores = {"Bayesian": decoded.score(truth)}
        if train is not test:
            units = [fit.unit for fit in fits] if fits[1:] or fits[0].unit in test.units else None
            try:
                linear = pn.decode_linear(train, test, units=units, repeated=repeated)
                scores["linear"] = linear.score(truth)
            except ValueError as error:
                print(f"There is no linear baseline. {error}")
        show("Against the true stimulus, with 90% intervals", pd.DataFrame(scores).T)
    print(f"\nSaved to {options.output}")


def _prior(text: str) -> pn.stimulus_priors.StimulusPrior:
    priors, (kind, *numbers) = pn.stimulus_priors, text.lower().split(":")
    kinds = {
        ("autoregressive", 0): priors.Autoregressive,
        ("white", 0): priors.White,
        ("smooth", 1): priors.Smooth,
        ("sparse", 0): priors.Sparse,
        ("box", 0): priors.Box,
        ("box", 2): priors.Box,
    }
    try:
        return kinds[kind, len(numbers)](*map(float, numbers))
    except (KeyError, ValueError):
        raise ValueError(
            "--prior must be autoregressive, white, smooth:SECONDS, sparse, box or box:LOW:HIGH, "
            f"not {text!r}."
        ) from None
