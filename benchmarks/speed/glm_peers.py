"""A GLM's maximum likelihood from the recording, against peers that are given its design."""

import warnings

import glum
import jax
import nemos
import numpy as np
from scipy import signal
from sklearn.linear_model import PoissonRegressor

import pmnlif as pn
from benchmarks.timing import in_turns

BINS, DT = 600_000, 0.001
BASES = {"k": pn.basis.Lags(30), "h": pn.basis.RaisedCosine(5, window=0.1)}


def simulated():
    rng, lags = np.random.default_rng(0), np.arange(30)
    shown = pn.Recording([], rng.standard_normal(BINS), dt=DT)
    waveforms = BASES["h"].matrix(DT, first_lag=1)
    truth = {"k": 0.5 * np.sin(lags / 4) * np.exp(-lags / 10), "b": 3.0}
    truth["h"] = waveforms @ [-3.0, -1.0, 0.3, -0.2, -0.1]
    cell = pn.GLM(**BASES, fixed=truth).fit(shown, progressbar=False)
    recording = cell.simulate(shown, random_seed=1, progressbar=False)
    counts = recording.counts().astype(float)
    history = [signal.lfilter(np.r_[0, waveform], 1, counts) for waveform in waveforms.T]
    return recording, np.column_stack([pn.design_matrix(recording, BASES["k"]), *history]), counts


def rows():
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore")
    (recording, design, counts), found = simulated(), {}
    model = pn.GLM(**BASES, start="reset", priors=dict.fromkeys(("k", "h", "b"), pn.priors.Flat()))

    def ours(cores):
        return lambda: found.update({cores: model.fit(recording, cores=cores, progressbar=False)})

    def peer(name, make):
        def run():
            fitted = make().fit(design, counts)
            found[name] = np.asarray(fitted.coef_), np.asarray(fitted.intercept_)

        return run

    peers = {
        "scikit-learn": lambda: PoissonRegressor(alpha=0, solver="newton-cholesky", tol=1e-6),
        "glum": lambda: glum.GeneralizedLinearRegressor(
            family="poisson", alpha=0, gradient_tol=1e-6
        ),
        "NeMoS": lambda: nemos.glm.GLM(solver_name="LBFGS", solver_kwargs={"tol": 1e-6}),
    }
    subjects = {2: ours(2), 1: ours(1)} | {name: peer(name, make) for name, make in peers.items()}
    in_turns(subjects, rounds=1)  # compiles
    seconds = in_turns(subjects, rounds=5)

    def log_likelihood(result):
        if isinstance(result, pn.Fit):
            weights = np.linalg.lstsq(BASES["h"].matrix(DT, first_lag=1), result.h)[0]
            result = np.r_[result.k, weights], result.b + np.log(DT)
        linear = design @ result[0] + result[1]
        return counts @ linear - np.exp(linear).sum()

    for name, each in seconds.items():
        gap = log_likelihood(found[name]) - log_likelihood(found[2])
        yield {
            "GLM": {2: "pmnlif", 1: "pmnlif, one core"}.get(name, name),
            "Seconds": f"{each:.2f}",
            "Ratio": f"{each / seconds[2]:.1f}",
            "Log-likelihood, less ours": f"{gap:.0e}",
        }
