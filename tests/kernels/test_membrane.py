import numpy as np
import pytest
from scipy.integrate import quad

from pmnlif.kernels.membrane import simulate_lif, step_constants
from tests import cells


@pytest.mark.parametrize("g", [0.0, 1e-9, 0.04, 0.09, 50.0, 1e4])
def test_step_integrates_the_equation_over_one_bin(g):
    dt, sigma = 0.001, 3.0
    gain = quad(lambda t: np.exp(-g * t), 0, dt)[0]
    noise = sigma * np.sqrt(quad(lambda t: np.exp(-2 * g * t), 0, dt)[0])
    np.testing.assert_allclose(
        step_constants(g, sigma, dt), [np.exp(-g * dt), gain, noise], rtol=1e-12
    )


def test_simulator_repeats_the_plain_one_given_its_noise():
    cell, n, rng = cells.CELLS["paper"], 5000, np.random.default_rng(0)
    stimulus, expected, _ = cells.simulate("paper", n)
    _, kicks = rng.standard_normal((2, n))
    drive = np.convolve(stimulus, cell.k)[:n] + cell.noise * kicks
    spikes = simulate_lif(np.tile(drive, 2), cell.h, np.array([n, n]), cells.DECAY, 0.0, False)
    np.testing.assert_array_equal(np.flatnonzero(spikes), np.r_[expected, n + expected])
