"""Real recordings, each as the bases to fit it with and its training and test parts."""

import numpy as np
import pandas as pd

import pmnlif as pn


def grasshopper(number, log_amplitude):
    bases = {"k": pn.basis.Lags(20), "h": pn.basis.RaisedCosine(6, window=0.05)}
    return bases, *pn.datasets.grasshopper(number, log_amplitude=log_amplitude).split(0.8)


def cortex(recordings):
    """Five repeats of a noise current injected into a cortical cell (Pozzorini et al. 2015)."""
    bases = {"k": pn.basis.RaisedCosine(8, window=0.1), "h": pn.basis.RaisedCosine(8, window=0.4)}
    spikes = pd.read_csv(recordings / "cortex" / "spikes.csv")
    trials = [spikes.loc[spikes["trial"] == trial, "time_s"] for trial in range(1, 6)]
    current = np.load(recordings / "cortex" / "current_pA.npy")
    return bases, *pn.Recording.from_trials(trials, current, dt=0.001, stimulus_dt=1e-4).split(0.7)
