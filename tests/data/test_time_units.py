import tracemalloc

import numpy as np
import pytest

import pmnlif as pn

SPIKES = np.cumsum(np.random.default_rng(0).gamma(3, 0.01, 3000))
SPIKES = SPIKES[SPIKES < 80]
FRAMES = np.arange(6000) / 75
STIMULUS = np.zeros(6000)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"spikes": SPIKES * 1e3}, "look like milliseconds: divide by 1000"),
        ({"spikes": SPIKES * 1e6}, "look like microseconds"),
        ({"spikes": np.floor(SPIKES * 75)}, "look like sample indices: divide by 75"),
        ({"spikes": np.floor(SPIKES * 30_000)}, "sample indices"),
        ({"spikes": SPIKES + 4397}, "one clock"),
        ({"stimulus_times": FRAMES * 1e3}, "clock looks like milliseconds"),
        ({"stimulus_times": None, "stimulus_dt": 75}, "or a rate"),
        ({"spikes": SPIKES * 1e3, "stimulus_times": FRAMES * 1e3}, "look like milliseconds"),
        ({"spikes": SPIKES * 1e6, "stimulus_times": FRAMES * 1e6}, "look like microseconds"),
        ({"stimulus": None, "epochs": [(0, 8e7)]}, "over the limit.*microseconds"),
        ({"dt": 1}, r"looks like milliseconds: use 0\.001"),
    ],
)
def test_other_units_are_named_before_anything_large_is_allocated(change, message):
    arguments = {"spikes": SPIKES, "stimulus": STIMULUS, "stimulus_times": FRAMES, "dt": 0.001}
    make = pn.Recording
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            make(**arguments | change)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


def test_a_stimulus_that_covers_part_of_the_spikes_is_no_unit_error():
    with pytest.warns(pn.DataWarning, match="outside the stimulus"):
        recording = pn.Recording(SPIKES, STIMULUS[:1500], dt=0.001, stimulus_dt=1 / 75)
    assert recording.counts().sum() == np.sum(SPIKES < 20)


def test_a_forgotten_stimulus_dt_is_pointed_out():
    with pytest.warns(pn.DataWarning, match="Check stimulus_dt"):
        pn.Recording(SPIKES[SPIKES < 5], np.zeros(50_000), dt=0.001)
