"""References for the L-NLIF's options, in NumPy and SciPy, that owe nothing to the library."""

from functools import cache

import numpy as np
from scipy import linalg, signal

import pmnlif as pn

FRAME = 0.002
K = np.array([120.0, 210.0, -75.0])
MEMBRANE = {"g": 50.0, "sigma": 3.0, "v_leak": 0.6}
K_BASIS = pn.basis.Lags(3)


def exact_step(g, dt, tau_noise=None, frequency=None):
    """Return the step of (V, N) or (Re V, Im V) at sigma = 1: carry, gain, and a noise factor."""
    if tau_noise:
        drift, source = np.array([[-g, 1], [0, -1 / tau_noise]]), np.diag([0, tau_noise**-2])
    else:
        omega = 2 * np.pi * frequency
        drift, source = np.array([[-g, omega], [-omega, -g]]), np.diag([1.0, 0])
    carry, resting = linalg.expm(drift * dt), linalg.solve_continuous_lyapunov(drift, -source)
    gain = np.linalg.solve(drift, carry - np.eye(2))[:, 0]
    return carry, gain, np.linalg.cholesky(resting - carry @ resting @ carry.T)


class Particles:
    """Many cells at once, from a reset of 0. `current` includes `g v_leak`."""

    def __init__(self, count, g, sigma, dt, rng, tau_noise=None, frequency=None):
        self.carry, self.gain, factor = exact_step(g, dt, tau_noise, frequency)
        self.factor, self.rng, self.state = sigma * factor, rng, np.zeros((2, count))
        self.reset = np.array([[0.0], [1.0 if tau_noise else 0.0]])
        if tau_noise:
            self.state[1] = sigma / np.sqrt(2 * tau_noise) * rng.standard_normal(count)

    def step(self, current, held=False):
        """Return who spiked."""
        kicks = self.factor @ self.rng.standard_normal(self.state.shape)
        state = self.carry @ self.state + self.gain[:, None] * current + kicks
        fired = (state[0] >= 1) & np.logical_not(held)
        self.state = np.where(fired | held, self.reset * state, state)
        return fired


def filtered_logp(particles, current, spikes):
    """Return each interval's log-probability, by keeping the particles that fire as observed."""
    logp = np.empty(spikes.size)
    for t, observed in enumerate(spikes):
        agree = np.flatnonzero(particles.step(current[t]) == observed)
        count = particles.state.shape[1]
        logp[t] = np.log(agree.size / count)
        particles.state = particles.state[:, agree[np.arange(count) * agree.size // count]]
    return np.bincount(np.cumsum(spikes) - spikes, logp)


def _stimulus(duration, rng):
    stimulus = 0.5 * rng.standard_normal(round(duration / FRAME))
    return stimulus, signal.lfilter(K, 1, stimulus) + MEMBRANE["g"] * MEMBRANE["v_leak"]


@cache
def second_order_recording(duration, seed=0, **second):
    """Simulate `K` and `MEMBRANE` in bins of 1 ms."""
    rng = np.random.default_rng(seed)
    stimulus, current = _stimulus(duration, rng)
    cell = Particles(1, MEMBRANE["g"], MEMBRANE["sigma"], 0.001, rng, **second)
    fired = np.flatnonzero([cell.step(each)[0] for each in np.repeat(current, 2)])
    return pn.Recording((fired + 0.5) * 0.001, stimulus, dt=0.001, stimulus_dt=FRAME)


@cache
def on_a_fine_clock(duration, seed=0, tick=1e-5):
    """Return spike times and the stimulus of the plain cell, by Euler's method."""
    rng, voltage, times = np.random.default_rng(seed), 0.0, []
    stimulus, current = _stimulus(duration, rng)
    steps = tick * np.repeat(current, round(FRAME / tick))
    steps += MEMBRANE["sigma"] * tick**0.5 * rng.standard_normal(steps.size)
    decay = 1 - MEMBRANE["g"] * tick
    for t, step in enumerate(steps.tolist()):
        voltage = decay * voltage + step
        if voltage >= 1:
            voltage = 0.0
            times.append((t + 0.5) * tick)
    return np.array(times), stimulus


def fokker_planck(current, g, sigma, dt, cells=1500, ticks=100):
    """Return the chance of a first spike in each bin, and of none, by Crank and Nicolson."""
    voltage, width = np.linspace(-2, 1, cells + 1)[1:-1], 3 / cells
    # The first tick is taken in closed form, which spreads the delta at the reset of 0.
    tick, survival = dt / ticks, [1.0]
    density = np.exp(-((voltage - current[0] * tick) ** 2) / (2 * sigma**2 * tick))
    density /= density.sum()
    for position, each in enumerate(current):
        flow, spread = (each - g * voltage) / (2 * width), sigma**2 / (2 * width**2)
        half = tick / 2 * np.array([spread - flow, np.full(flow.size, -2 * spread), spread + flow])
        for _ in range(ticks - (position == 0)):
            explicit = density * (1 + half[1])
            explicit[:-1] += (half[0] * density)[1:]
            explicit[1:] += (half[2] * density)[:-1]
            density = linalg.solve_banded((1, 1), [[0], [1], [0]] - half, explicit)
        survival.append(density.sum())
    return np.r_[-np.diff(survival), survival[-1]]
