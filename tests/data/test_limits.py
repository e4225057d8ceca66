"""Input past a limit is refused before it is allocated."""

import tracemalloc

import numpy as np
import pytest

import pmnlif as pn


def huge_npy(folder):
    with (folder / "huge.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**10,)}
        np.lib.format.write_array_header_1_0(file, header)
    return pn.io.read_stimulus(folder / "huge.npy")


def huge_text(folder):
    with (folder / "huge.csv").open("wb") as file:
        file.truncate(3 * 10**9)  # sparse, so it takes no disk
    return pn.io.read_spikes(folder / "huge.csv")


def much_coupling(_):
    rec = pn.Recording(dict.fromkeys(range(1000), (0.5,)), None, dt=0.001, epochs=[(0, 3600)])
    return pn.fit_population(pn.GLM(coupling=pn.basis.Lags(2)), rec)


@pytest.mark.parametrize(
    "attempt",
    [
        huge_npy,
        huge_text,
        much_coupling,
        lambda _: pn.Recording([], np.broadcast_to(0.0, (10**6, 10**4)), dt=0.001),
        lambda _: pn.Recording(dict.fromkeys(range(200_000), ()), None, dt=0.001, epochs=[(0, 1)]),
        lambda _: pn.Recording.from_trials([[0.5]] * 100, None, dt=0.001, epochs=[(0, 36_000)]),
    ],
)
def test_it_is_refused_with_little_memory(attempt, tmp_path):
    _ = pn.fit_population, pn.io  # imports are not counted
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="limit"):
            attempt(tmp_path)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()
