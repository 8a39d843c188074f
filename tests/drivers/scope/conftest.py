import pytest


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr("drivers.scope.link.OPTIONAL_REPLY_S", 0.25)
    monkeypatch.setattr("drivers.scope.link.NEXT_BYTE_S", 0.25)
    monkeypatch.setattr("drivers.scope.receiver.STALE_STOP_S", 0.25)
    monkeypatch.setattr("drivers.scope.dialects.tektronix._SETTLE_S", 0.25)
