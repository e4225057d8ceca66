import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

from pmnlif.inference.banded import BandedFactor, band_times
from pmnlif.kernels.banded import add_filtered_band
from pmnlif.kernels.filters import filter_frames_adjoint

SIZES, SEEDS = st.integers(1, 6), st.integers(0, 2**32 - 1)


def to_band(matrix, width):
    return np.array(
        [np.pad(matrix.diagonal(d), (0, min(d, len(matrix)))) for d in range(width)]
    ).T.copy()


def random_banded(rng, size, width):
    root = np.triu(np.tril(rng.normal(size=(size, size))), 1 - width)
    return root @ root.T + np.eye(size)


@given(st.lists(st.integers(1, 12), min_size=1, max_size=3), SIZES, SIZES, st.integers(1, 3), SEEDS)
def test_a_filtered_band_and_the_filters_adjoint_are_the_dense_products(
    lengths, reach, lags, channels, seed
):
    rng = np.random.default_rng(seed)
    taps, inner = rng.normal(size=(lags, channels)), [random_banded(rng, n, reach) for n in lengths]
    blocks = [sum(np.kron(np.eye(n, k=-lag), taps[lag]) for lag in range(lags)) for n in lengths]
    filtering, inner = linalg.block_diag(*blocks), linalg.block_diag(*inner)
    width = min(reach + lags - 1, max(lengths)) * channels
    band = np.zeros((filtering.shape[1], width))
    add_filtered_band(band, to_band(inner, reach), taps, np.array(lengths))
    np.testing.assert_allclose(band, to_band(filtering.T @ inner @ filtering, width), atol=1e-10)

    response = rng.normal(size=sum(lengths))
    pulled = filter_frames_adjoint(taps, response, np.array(lengths))
    np.testing.assert_allclose(pulled.T.ravel(), filtering.T @ response, atol=1e-12)


@given(st.integers(1, 30), SIZES, SEEDS)
def test_selected_inversion_and_solves_equal_the_dense_inverse(size, width, seed):
    rng = np.random.default_rng(seed)
    matrix, vector = random_banded(rng, size, width), rng.normal(size=size)
    band = to_band(matrix, width)
    factor, inverse = BandedFactor.of(band), np.linalg.inv(matrix)
    np.testing.assert_allclose(factor.variances(), inverse.diagonal())
    np.testing.assert_allclose(factor.colour(factor.whiten(vector)), inverse @ vector, atol=1e-12)
    np.testing.assert_allclose(band_times(band, vector), matrix @ vector, atol=1e-12)
