import numpy as np
import pytest
from scipy import signal

import pmnlif as pn
from tests import point_cells as cells


def test_is_the_mean_stimulus_before_a_spike():
    stimulus, bins = cells.white_noise((500, 2)), np.array([20, 100, 101, 333])
    recording = pn.Recording(bins * cells.DT, stimulus + 7, dt=cells.DT)
    expected = [
        stimulus[bins - lag].mean(axis=0) - stimulus[: 500 - lag].sum(axis=0) / 500
        for lag in range(4)
    ]
    np.testing.assert_allclose(pn.spike_triggered_average(recording, 4), expected)


def test_whitened_it_agrees_with_the_exponential_fit_where_the_plain_one_does_not():
    stimulus = signal.lfilter([1], [1, -0.8], cells.white_noise(200_000))
    rate = np.exp(3 + cells.filtered(stimulus, 0.5 * cells.K))
    recording = cells.record(np.random.default_rng(1).poisson(rate * cells.DT), stimulus)
    fit = pn.GLM(k=pn.basis.Lags(8)).fit(recording)
    whitened = pn.spike_triggered_average(recording, 8, whiten=True)
    assert np.all(np.abs(whitened - fit.k) < 0.5 * fit.sd["k"])
    assert cells.cosine(pn.spike_triggered_average(recording, 8), fit.k) < 0.9


def test_what_cannot_be_averaged_or_whitened_is_refused():
    twice = np.tile(cells.white_noise((500, 1)), 2)
    with pytest.raises(ValueError, match="collinear"):
        pn.spike_triggered_average(pn.Recording([0.1], twice, dt=0.001), 3, whiten=True)
    with pytest.raises(ValueError, match="no spike"):
        pn.spike_triggered_average(pn.Recording([], twice, dt=0.001), 3)
