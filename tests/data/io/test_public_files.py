"""Files that other labs wrote.

The NWB file is from the tests of pynapple-org/pynapple, `all_unit.mat` from
mzabolocki/SynaptiConn, `spikes.mat` from nelpy/example-data, and the Phy folder from
kwikteam/phy-data.
"""

import pytest

import pmnlif as pn


@pytest.mark.filterwarnings("ignore:Left out 6 empty")
@pytest.mark.parametrize(
    ("name", "options", "units", "count"),
    [
        ("formats/nwb/A8604-211122.nwb", {}, 3, 21_354),
        ("formats/matlab/all_unit.mat", {"time_unit": "s"}, 16, 35_112),
        ("formats/matlab/spikes.mat", {"time_unit": "s", "variable": "time"}, 31, 28_829),
        ("formats/phy", {}, 62, 314),
    ],
)
def test_the_format_samples_have_their_counts(recordings, name, options, units, count):
    spikes = pn.io.read_spikes(recordings / name, **options)
    assert (len(spikes), sum(map(len, spikes.values()))) == (units, count)


def test_the_cortical_cell(recordings):
    files = recordings / "cortex" / "spikes.csv", recordings / "cortex" / "current_pA.npy"
    rec = pn.io.read_recording(*files, dt=0.001, stimulus_dt=1e-4)
    assert (rec.n_trials, rec.duration, rec.counts().sum()) == (9, 180, 2050)
