import os

import pytest

from drivers.errors import InstrumentError
from drivers.usrp import radio, stream
from drivers.usrp.binding import is_real, load_uhd


@pytest.fixture
def impatient(monkeypatch):
    """Give up quickly on what the simulated radio will never do."""
    monkeypatch.setattr(radio, "POLL_S", 0.1)
    monkeypatch.setattr(radio, "time", type("Time", (), {"sleep": staticmethod(lambda s: None)}))
    monkeypatch.setattr(stream, "PATIENCE_S", 0.05)


@pytest.fixture(scope="session")
def real_uhd():
    """For its classes alone: open a device only in a process without a network."""
    try:
        uhd = load_uhd()
    except InstrumentError:
        uhd = None
    if not is_real(uhd):
        unavailable = pytest.fail if os.environ.get("HIL_REQUIRE_UHD") else pytest.skip
        unavailable("needs UHD's own binding; `make hardware` builds an environment with it")
    return uhd
