"""The time from starting Python, once the caches are filled."""

import subprocess
import sys
from functools import partial

from benchmarks.timing import in_turns

FIT = """
import numpy as np, pmnlif as pn
rng = np.random.default_rng(0)
spikes = np.flatnonzero(rng.random(3000) < 0.04) * 1e-3
recording = pn.Recording(spikes, rng.normal(size=3000), dt=1e-3)
pn.{}(k=pn.basis.Lags(5), h=pn.basis.RaisedCosine(3, window=0.02)).fit(recording)
"""


def rows():
    commands = {
        "pmnlif --help": ["-m", "pmnlif", "--help"],
        "A first L-NLIF fit, of 3 s": ["-c", FIT.format("LNLIF")],
        "A first GLM fit": ["-c", FIT.format("GLM")],
    }
    subjects = {
        name: partial(subprocess.run, [sys.executable, *rest], check=True, capture_output=True)
        for name, rest in commands.items()
    }
    in_turns(subjects, rounds=1)
    for name, seconds in in_turns(subjects, rounds=3).items():
        yield {"In a second process": name, "Seconds": f"{seconds:.2f}"}
