import os
from pathlib import Path

import pytest
from hypothesis import settings

# No deadline, since a first example may compile a kernel.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def recordings():
    folder = os.environ.get("PMNLIF_RECORDINGS")
    if not folder:
        pytest.skip("PMNLIF_RECORDINGS does not name a folder of public recordings")
    return Path(folder)
