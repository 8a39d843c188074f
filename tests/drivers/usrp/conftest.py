import pytest

from drivers.usrp import radio, stream


@pytest.fixture
def impatient(monkeypatch):
    """Give up quickly on what the simulated radio will never do."""
    monkeypatch.setattr(radio, "POLL_S", 0.1)
    monkeypatch.setattr(radio, "time", type("Time", (), {"sleep": staticmethod(lambda s: None)}))
    monkeypatch.setattr(stream, "PATIENCE_S", 1.0)
