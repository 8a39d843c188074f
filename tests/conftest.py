import os
from pathlib import Path

import pytest
from hypothesis import settings

from drivers.usrp import binding

# Test workers run side by side; threaded linear algebra would only fight them for the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def no_real_radio(request, monkeypatch):
    """UHD reaches for the network, so only a test that was given a bench may open the binding."""
    if request.config.getoption("--hil-bench"):
        return

    def load_uhd():
        uhd = binding.load_uhd()
        if binding.is_real(uhd):
            pytest.fail("this test would open the real UHD binding")
        return uhd

    monkeypatch.setattr("drivers.usrp.rig.load_uhd", load_uhd)


@pytest.fixture(scope="session")
def shared():
    """Others' recordings and scope files, which are kept beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("needs the reference files in ../shared")
    return folder
