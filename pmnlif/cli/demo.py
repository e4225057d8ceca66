"""`pmnlif demo`: from a real recording to a posterior and its figure."""

import os
import re
import warnings
from itertools import count
from pathlib import Path

import arviz as az
import pandas as pd
import xarray as xr
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

import pmnlif as pn
from pmnlif.plots.posterior import filter_bands, time_constant
from pmnlif.validation import whole_number


def run_demo(output: Path | None, draws: int) -> None:
    """Fit, sample, print a summary and save the figure."""
    whole_number("--draws", draws, least=10)
    path = _figure_path(output)
    recording = pn.datasets.grasshopper(1, log_amplitude=True)
    train, test = recording.split(0.8)
    print(f"Grasshopper auditory receptor (Rokem et al. 2006): {recording}")
    model = pn.LNLIF(
        k=pn.basis.BSpline(12, window=0.028),
        # These rise too slowly to imitate the reset, so the data settle the voltage's scale.
        h=pn.basis.Gamma([0.005, 0.01, 0.02], window=0.05),
    )

    print("Fitting the first 80%. A first run compiles the likelihood.", flush=True)
    fit = model.fit(train)
    print(f"Sampling 2 chains of {draws:,} draws.", flush=True)
    with warnings.catch_warnings():
        for note in fit.notes:  # sampling begins with the same fit
            warnings.filterwarnings("ignore", re.escape(note))
        idata = model.sample(train, draws=draws, chains=2, random_seed=1)
    if idata.posterior["g"].count() < 2 * draws:
        raise KeyboardInterrupt  # nutpie swallows it, and returns what it has

    print(f"\n{_summary(fit, idata).to_string(float_format='{:.3f}'.format)}\n")
    diagnostics = az.summary(idata, kind="diagnostics", round_to=3)
    print(
        f"Worst R-hat {diagnostics['r_hat'].max():.3f}, "
        f"least bulk ESS {diagnostics['ess_bulk'].min():.0f}, "
        f"{int(idata.sample_stats['diverging'].sum())} divergent draw(s)."
    )
    print(
        f"Held-out score: {fit.score(test):.2f} bits per spike (training: {fit.score(train):.2f})."
    )
    _figure(fit, idata).savefig(path, dpi=150)
    print(f"Saved the figure to {path}")


def _figure_path(output: Path | None) -> Path:
    """Find out now, not after sampling, whether the figure can be saved."""
    if output is None:
        names = (f"pmnlif-demo{f'-{number}' if number > 1 else ''}.png" for number in count(1))
        output = next(path for path in map(Path, names) if not path.exists())
    if output.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"cannot tell the format of {output}: end it in .png, .pdf or .svg.")
    if output.is_dir() or not (output.parent.is_dir() and os.access(output.parent, os.W_OK)):
        raise OSError(f"cannot write {output}: give --output a file in a writable folder.")
    return output


def _summary(fit: pn.Fit, idata: xr.DataTree) -> pd.DataFrame:
    draws = idata.posterior
    rows = {
        "1/g (ms)": (1e3 / fit.g, 1e3 / draws["g"]),
        "sigma (1/sqrt(s))": (fit.sigma, draws["sigma"]),
        "v_leak": (fit.v_leak, draws["v_leak"]),
    }
    table = {
        name: [estimate, *values.quantile([0.5, 0.025, 0.975]).to_numpy()]
        for name, (estimate, values) in rows.items()
    }
    return pd.DataFrame.from_dict(table, orient="index", columns=["MAP", "median", "2.5%", "97.5%"])


def _figure(fit: pn.Fit, idata: xr.DataTree) -> Figure:
    figure, draws = Figure(figsize=(10.5, 3.3), layout="constrained"), idata.posterior
    k_axes, h_axes, g_axes = figure.subplots(1, 3)
    filter_bands(k_axes, draws["k"], fit.k).set(
        title="Stimulus filter k", xlabel="lag (ms)", ylabel="thresholds/s per log amplitude"
    )
    filter_bands(h_axes, draws["h"], fit.h).set(
        title="After-spike current h", xlabel="time since spike (ms)", ylabel="thresholds/s"
    )
    time_constant(g_axes, draws["g"], fit.g).set(title="Membrane time constant")
    for ax in figure.axes:
        ax.spines[["top", "right"]].set_visible(False)
    k_axes.legend(frameon=False)
    return figure
