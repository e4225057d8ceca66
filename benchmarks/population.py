"""One worker against two, on 100 simulated units."""

import time
import warnings

import numpy as np
from distributed import Client, LocalCluster

import pmnlif as pn
from benchmarks.tables import table
from tests import cells

UNITS, BINS = 100, 30_000


def population():
    """Take repeats of the paper cell as units."""
    shown = cells.recording("paper", BINS)
    truth = pn.LNLIF(**cells.BASES, fixed=cells.CELLS["paper"].truth).fit(shown, progressbar=False)
    repeats = pn.simulate(truth, shown, trials=UNITS, random_seed=1, progressbar=False).recording
    spikes = {unit: repeats.spike_times(trial=unit) for unit in range(UNITS)}
    return pn.Recording(spikes, cells.simulate("paper", BINS)[0], dt=cells.DT)


def timed(model, recording, **where):
    began = time.perf_counter()
    fits = pn.fit_population(model, recording, progressbar=False, **where)
    return time.perf_counter() - began, np.array([fit.mode for fit in fits.values()])


def on_cluster(model, recording, workers):
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=workers, **options) as cluster, Client(cluster) as client:
        return timed(model, recording, client=client)


def rows():
    recording = population()
    for name, family in (("L-NLIF", pn.LNLIF), ("GLM", pn.GLM)):
        model = family(**cells.BASES)
        model.fit(recording, unit=0, progressbar=False)  # fills the cache of compiled kernels
        pairs = {
            "local": [timed(model, recording, cores=count) for count in (1, 2)],
            "Dask": [on_cluster(model, recording, count) for count in (1, 2)],
        }
        for where, ((one, first), (two, second)) in pairs.items():
            yield {
                "Model": name,
                "Workers": where,
                "One, s": f"{one:.1f}",
                "Two, s": f"{two:.1f}",
                "Ratio": f"{two / one:.2f}",
                "Identical": "yes" if np.array_equal(first, second) else "NO",
            }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    table(rows())
