"""The four families on held-out repeats of real recordings."""

import os
import warnings
from pathlib import Path

import numpy as np

import pmnlif as pn
from benchmarks.tables import table
from tests import real_cells
from tests.real_cells import FRESH, FROZEN

TRAINING_BLOCKS = 12


def retina(folder, unit):
    """Train on fresh flicker, and test on every complete frozen segment."""
    by_unit, stimulus, times = real_cells.retina_files(folder)
    spikes = by_unit[unit]
    blocks = range(0, len(times) - FRESH - FROZEN, FRESH + FROZEN)
    epochs = [times[[first, first + FRESH]] for first in blocks[:TRAINING_BLOCKS]]
    train = pn.Recording(spikes, stimulus, dt=0.001, stimulus_times=times, epochs=epochs)

    # Frame times differ a little between repeats, so spikes are moved onto their mean clock.
    clocks = np.array([times[first + FRESH :][: FROZEN + 1] for first in blocks])
    clock = np.mean(clocks - clocks[:, :1], axis=0)
    trials = [
        np.interp(spikes[(spikes > own[0]) & (spikes < own[-1])], own, clock) for own in clocks
    ]
    frozen = pn.Recording.from_trials(
        trials, stimulus[FRESH:][:FROZEN], dt=0.001, stimulus_times=clock
    )
    return (
        real_cells.RETINA_BASES,
        train,
        frozen.split(1 / 16)[1],
    )  # the first 0.5 s is the filters' past


def rows(folder):
    cases = {"cortex": real_cells.cortex(folder)}
    cases |= {f"retina C{n}": retina(folder, f"C{n}") for n in range(1, 6)}
    for name, (bases, train, test) in cases.items():
        models = {
            "LNP": pn.GLM(k=bases["k"], likelihood="bernoulli"),
            "GLM": pn.GLM(**bases, likelihood="bernoulli"),
            "IF-GLM": pn.IFGLM(**bases, likelihood="bernoulli"),
            "L-NLIF": pn.LNLIF(**bases),
        }
        fits = {family: model.fit(train, progressbar=False) for family, model in models.items()}
        scores = pn.compare(fits, test, random_seed=1)
        for family, fit in fits.items():
            row, runaway = (
                scores.loc[family],
                pn.simulate(fit, test, trials=3, random_seed=1).runaway,
            )
            yield {
                "Cell": name,
                "Model": family
                + " (not converged)" * (not fit.converged)
                + " (runs away)" * bool(runaway.any()),
                "Bits per spike": f"{row['bits_per_spike']:.2f}",
                "Behind the best": "{difference:.2f} ± {difference_se:.2f}".format(**row)
                if row["difference"]
                else "best",
                "PSTH explained": f"{row['psth_explained']:.2f}",
                "Coincidence, reliability": "{coincidence:.2f}, {reliability:.2f}".format(**row),
            }


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # the table shows what matters of them
    if recordings := os.environ.get("PMNLIF_RECORDINGS"):
        table(rows(Path(recordings)))
    else:
        print("Skipped: PMNLIF_RECORDINGS does not name a folder of public recordings.")
