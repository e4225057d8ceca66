import pytest

import pmnlif as pn


@pytest.mark.parametrize(("number", "n_spikes"), [(1, 929), (2, 868)])
def test_grasshopper(number, n_spikes):
    recording = pn.datasets.grasshopper(number)
    assert (recording.counts().sum(), recording.counts().size) == (n_spikes, 10_000)


def test_an_unknown_recording_is_refused():
    with pytest.raises(ValueError, match="1 and 2"):
        pn.datasets.grasshopper(3)
