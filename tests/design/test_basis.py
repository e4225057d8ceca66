import pickle

import numpy as np
import pytest
from scipy import stats

from pmnlif import basis

ALL = [
    basis.Lags(5),
    basis.RaisedCosine(6, window=0.05),
    basis.Gamma([0.002, 0.01], window=0.05),
    basis.BSpline(7, window=0.05),
    basis.Matrix([[1e9, 0], [0, -1e-9], [5e8, 0]]),
]


@pytest.mark.parametrize("waveforms", ALL, ids=repr)
def test_columns_are_independent_with_unit_peaks_and_reach_every_lag(waveforms):
    matrix = pickle.loads(pickle.dumps(waveforms)).matrix(0.001, first_lag=1)
    np.testing.assert_allclose(np.abs(matrix).max(axis=0), 1)
    assert np.linalg.matrix_rank(matrix) == matrix.shape[1]
    assert np.abs(matrix).max(axis=1).all()


def test_raised_cosines_tile_the_window_and_widen():
    matrix = basis.RaisedCosine(8, window=0.4).matrix(1e-4)
    peaks = matrix.argmax(axis=0)
    assert (len(matrix), peaks[0]) == (4000, 0)
    assert (np.diff(peaks, 2) > 0).all()
    np.testing.assert_allclose(matrix[peaks[1] : peaks[-2]].sum(axis=1), 2, atol=1e-3)


def test_gamma_functions_are_gamma_densities():
    matrix = basis.Gamma([0.008], window=0.06, order=3).matrix(0.001, first_lag=1)
    density = stats.gamma(4, scale=8 / 3).pdf(np.arange(1, 61))
    np.testing.assert_allclose(matrix.ravel(), density / density.max())


def test_cubic_splines_span_the_cubics():
    matrix, cubic = basis.BSpline(7, window=0.05).matrix(0.001), np.linspace(-1, 2, 50) ** 3
    np.testing.assert_allclose(matrix @ np.linalg.lstsq(matrix, cubic)[0], cubic, atol=1e-10)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: basis.Lags(0), "at least 1"),
        (lambda: basis.Lags(0.02), "whole number"),
        (lambda: basis.RaisedCosine(6, window=50), "milliseconds"),
        (lambda: basis.RaisedCosine(6, window=0.003), "too few for 6 waveforms"),
        (lambda: basis.Gamma([2, 4], window=0.05), "in seconds"),
        (lambda: basis.BSpline(3, window=0.05), "at least 4"),
        (lambda: basis.Matrix([[np.nan]]), "finite"),
        (lambda: basis.Matrix([[1, 0], [1, 0]]), "Waveform 1 .* is zero"),
    ],
)
def test_bad_bases_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make().matrix(0.001)
