"""`build` defines the model, and the path that `fit` and `sample` take must equal it."""

import pickle

import numpy as np
import pymc as pm
import pytest

import pmnlif as pn
from pmnlif.ops.intervals import IntervalLogp
from tests import cells
from tests.numerics import finite_gradient

pytestmark = pytest.mark.filterwarnings("ignore::pmnlif.FitWarning")

K, H = pn.basis.Lags(3), pn.basis.RaisedCosine(3, window=0.02)
VARIANTS = {
    "default": {},
    "genz": {"method": "genz", "points": 32},
    "genz subset": {"method": "genz", "points": 32, "constraints": 5},
    "leak anchor": {"anchor": "v_leak", "start": "reset"},
    "no filters": {"k": None, "h": None},
    "fixed k and g": {"fixed": {"k": np.full((3, 2), 20.0), "g": 80}},
    "fixed h and sigma": {"fixed": {"h": np.full(20, -30.0), "sigma": 12, "v_reset": -0.2}},
    "both potentials fixed": {"fixed": {"v_leak": 0.3}},
    "own priors": {
        "priors": {
            "k": pm.Normal.dist(0, [0.1, 1.0]),
            "h": pm.StudentT.dist(4, sigma=2),
            "g": pm.Uniform.dist(20, 200),
            "sigma": pm.HalfNormal.dist(20),
            "v_leak": pm.Normal.dist(0, 2),
        }
    },
}


@pytest.fixture(scope="module")
def recording():
    """Two epochs with context, and two channels on a slow clock with means far from zero."""
    stimulus, spikes, _ = cells.simulate("paper", 3000)
    frames = stimulus.reshape(-1, 3)[:, :2] * [1, 5] + [2, -1]
    epochs = [(0, 1.4), (1.5, 3)]
    whole = pn.Recording(spikes * cells.DT, frames, dt=cells.DT, stimulus_dt=0.003, epochs=epochs)
    return whole.split(0.2)[1]


@pytest.mark.parametrize("options", VARIANTS.values(), ids=VARIANTS)
def test_the_direct_path_equals_the_graph(recording, options):
    model = pickle.loads(pickle.dumps(pn.LNLIF(**{"k": K, "h": H} | options)))
    posterior, graph = model._posterior(recording, None), model.build(recording)
    prior = posterior.parameters.prior
    x = posterior._start(80.0) + np.random.default_rng(0).normal(0, 0.05, len(prior.labels))
    point = {block.label: prior.part(x, name) for name, block in prior.blocks.items()}
    # Compiling takes seconds, so one variant stands for the numba backend.
    mode = "FAST_COMPILE" if options else "NUMBA"
    expected = graph.compile_fn([graph.logp(), graph.dlogp()], mode=mode)(point)

    value, gradient = posterior(x)
    assert value == pytest.approx(expected[0], rel=1e-10)
    np.testing.assert_allclose(gradient, expected[1], rtol=1e-7, atol=1e-7)
    np.testing.assert_allclose(gradient, finite_gradient(lambda x: posterior(x)[0], x), 1e-4, 1e-3)


def test_the_graph_takes_one_kernel_pass(recording):
    compiled = pn.LNLIF(k=K, h=H).build(recording).logp_dlogp_function(ravel_inputs=True)
    nodes = compiled._pytensor_function.maker.fgraph.apply_nodes
    assert sum(isinstance(node.op, IntervalLogp) for node in nodes) == 1


def test_pymc_finds_the_same_map():
    recording, model = (
        cells.recording("precise", 3000),
        pn.LNLIF(**cells.BASES, fixed={"sigma": 0.65}),
    )
    fit = model.fit(recording)
    with model.build(recording):
        found = pm.find_MAP(return_inferencedata=True, jitter=False, progressbar=False).posterior
    for name in ("k", "h", "g", "v_leak"):
        assert np.all(
            abs(found[name].squeeze().to_numpy() - fit.estimates[name]) < 0.1 * fit.sd[name]
        )


def test_the_default_priors_are_proper_and_can_be_simulated(recording):
    with pn.LNLIF(k=K, h=H).build(recording):
        idata = pm.sample_prior_predictive(200, random_seed=1)
    assert idata.prior["k"].dims == ("chain", "draw", "k_lag", "channel")
    assert 1e3 / idata.prior["g"].median() == pytest.approx(10, rel=0.3)
    assert set(np.unique(idata.prior_predictive["spikes"])) == {0, 1}
