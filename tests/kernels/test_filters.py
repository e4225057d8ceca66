import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmnlif.kernels.filters import correlate_frames, correlate_spikes, filter_frames, filter_spikes

shapes = given(
    seed=st.integers(0, 2**32),
    lengths=st.lists(st.integers(1, 8) | st.integers(1000, 2500), min_size=1, max_size=3),
    n_lags=st.integers(1, 20) | st.just(1100),
)


def convolve_by_epoch(signal, taps, lengths):
    epochs = np.split(signal, np.cumsum(lengths)[:-1])
    return np.concatenate([np.convolve(epoch, taps)[: len(epoch)] for epoch in epochs])


@shapes
def test_frames_are_convolved_within_epochs(seed, lengths, n_lags):
    rng, lengths = np.random.default_rng(seed), np.array(lengths)
    frames, taps = rng.normal(size=(2, lengths.sum())), rng.normal(size=(n_lags, 2))
    expected = sum(convolve_by_epoch(frames[c], taps[:, c], lengths) for c in range(2))
    np.testing.assert_allclose(filter_frames(taps, frames, lengths), expected, atol=1e-10)

    response = rng.normal(size=lengths.sum())
    adjoint = correlate_frames(response, frames, lengths, n_lags)
    assert np.vdot(adjoint, taps) == pytest.approx(response @ expected)


@shapes
def test_spikes_act_from_lag_one_within_epochs(seed, lengths, n_lags):
    rng, lengths = np.random.default_rng(seed), np.array(lengths)
    spikes, taps = rng.poisson(0.2, lengths.sum()), rng.normal(size=n_lags)
    expected = convolve_by_epoch(spikes, np.r_[0, taps], lengths)
    np.testing.assert_allclose(filter_spikes(taps, spikes, lengths, False), expected, atol=1e-10)

    response = rng.normal(size=lengths.sum())
    adjoint = correlate_spikes(response, spikes, lengths, False, n_lags)
    assert adjoint @ taps == pytest.approx(response @ expected)


@shapes
def test_the_last_spike_alone_gives_the_tap_of_its_age(seed, lengths, n_lags):
    rng, lengths = np.random.default_rng(seed), np.array(lengths)
    spikes, taps = rng.poisson(0.2, lengths.sum()), rng.normal(size=n_lags)
    expected = []
    for epoch in np.split(spikes, np.cumsum(lengths)[:-1]):
        age = np.inf
        for count in epoch:
            expected.append(taps[age] if age < n_lags else 0.0)
            age = 0 if count else age + 1
    np.testing.assert_array_equal(filter_spikes(taps, spikes, lengths, True), expected)

    response = rng.normal(size=lengths.sum())
    adjoint = correlate_spikes(response, spikes, lengths, True, n_lags)
    assert adjoint @ taps == pytest.approx(response @ expected)
