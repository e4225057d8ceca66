import numpy as np
import pytest

import pmnlif as pn


def binned(stimulus, **clock):
    """Return the stimulus that each bin sees."""
    return pn.design_matrix(pn.Recording([], stimulus, dt=0.001, **clock), pn.basis.Lags(1))


def test_a_fine_stimulus_is_averaged_into_bins():
    stimulus = 1e6 + np.random.default_rng(0).normal(size=(2000, 3))
    expected = stimulus.reshape(100, 20, 3).mean(axis=1)
    np.testing.assert_allclose(binned(stimulus, stimulus_dt=5e-5), expected, rtol=0, atol=1e-8)


def test_a_sample_across_an_edge_is_shared_by_its_time_in_each_bin():
    stimulus = np.random.default_rng(0).normal(size=250)
    expected = np.repeat(stimulus, 2).reshape(100, 5).mean(axis=1)
    np.testing.assert_allclose(binned(stimulus, stimulus_dt=0.0004).ravel(), expected, atol=1e-12)


def test_a_bin_sees_the_frame_at_its_middle():
    found = binned([1.0, 2, 3], stimulus_times=[0, 0.0024, 0.0046, 0.007])
    np.testing.assert_allclose(found.ravel(), [1, 1, 2, 2, 2, 3, 3])


def test_surplus_frames_are_dropped_with_a_warning():
    with pytest.warns(pn.DataWarning, match="dropped the last 2 frames"):
        assert binned(np.arange(102.0), stimulus_times=np.arange(100) / 1000).max() == 99


def test_a_pause_in_the_clock_is_pointed_out_unless_epochs_skip_it():
    times = np.r_[np.arange(50), 100 + np.arange(50)] / 100
    with pytest.warns(pn.DataWarning, match=r"pauses for 0\.51 s after 0\.49 s"):
        binned(times, stimulus_times=times)
    assert binned(times, stimulus_times=times, epochs=[(0, 0.5), (1, 1.5)]).size == 1000


@pytest.mark.parametrize("period", [1e-4, 1e-3, 1e-2])
def test_nan_outside_the_epochs_is_harmless(period):
    third = round(0.1 / period)
    stimulus = np.repeat([1, np.nan, 2], third)
    found = binned(stimulus, stimulus_dt=period, epochs=[(0, 0.1), (0.2, 0.3)])
    np.testing.assert_allclose(found.ravel(), np.repeat([1, 2], 100))


def test_covariates_keep_their_own_clocks_and_share_their_common_span():
    stimuli = {"fast": np.arange(2000.0), "slow": np.arange(50.0)}
    clocks = {"stimulus_dt": {"fast": 5e-4}, "stimulus_times": {"slow": 0.7 + np.arange(50) / 100}}
    recording = pn.Recording.from_trials([[0.8], [0.9]], stimuli, dt=0.001, **clocks)
    fast, slow = (pn.design_matrix(recording, pn.basis.Lags(1), stimulus=name) for name in stimuli)
    np.testing.assert_allclose(fast.ravel(), np.tile(np.arange(1400.5, 2000, 2), 2))
    np.testing.assert_allclose(slow.ravel(), np.tile(np.arange(300) // 10, 2), atol=1e-12)
    with pytest.raises(ValueError, match=r"which stimulus.*\['fast', 'slow'\]"):
        pn.design_matrix(recording, pn.basis.Lags(1))
