import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pmnlif

PROGRAM = """
import numpy as np
import pytensor.tensor as pt
from pmnlif.kernels.simulation import THRESHOLD
from pmnlif.ops.trains import SimulateCell

drive = pt.vector()
scalars, link = [THRESHOLD, 0, 0, 0.001, 1, 0, 0, 0], (np.zeros(5), np.empty((0, 5)))
spikes = SimulateCell()(np.zeros(4), np.zeros(4), drive, scalars, [0.6], [1.0], *link, [4])
print(spikes.eval({drive: [1.0, 0.5, 0.0, 0.0]}).sum())
"""


@pytest.mark.parametrize(
    ("module", "before", "after"),
    [
        # The simulator is in another file, which is all that numba's own check looks at.
        ("kernels/filters.py", "+= factor * source", "-= factor * source"),
        ("ops/trains.py", "after_spike[None].copy()", "-after_spike[None]"),
    ],
)
def test_a_change_of_code_reaches_the_next_process(tmp_path, module, before, after):
    package = tmp_path / "pmnlif"
    shutil.copytree(
        Path(pmnlif.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    environment = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={tmp_path / 'cache'}"}

    def count_spikes():
        command = [sys.executable, "-B", "-c", PROGRAM]
        return int(subprocess.check_output(command, cwd=tmp_path, env=environment))

    assert count_spikes() == 2
    assert list((tmp_path / "cache").rglob("*.nbi"))
    (package / module).write_text((package / module).read_text().replace(before, after))
    assert count_spikes() == 1
