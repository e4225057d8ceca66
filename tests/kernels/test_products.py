import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pmnlif.kernels.products import weighted_products


@given(rows=st.integers(1, 11), other_rows=st.integers(1, 11), columns=st.integers(0, 1200))
def test_it_is_the_matrix_product(rows, other_rows, columns):
    rng = np.random.default_rng(columns)
    left, right = rng.normal(size=(rows, columns)), rng.normal(size=(other_rows, columns))
    weights = rng.random(columns)
    found = weighted_products(left, right, weights, False)
    np.testing.assert_allclose(found, left * weights @ right.T, atol=1e-10)
    upper = np.triu(weighted_products(left, left, weights, True))
    np.testing.assert_allclose(upper, np.triu(left * weights @ left.T), atol=1e-10)
