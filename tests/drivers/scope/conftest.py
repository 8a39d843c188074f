import pytest


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    """The driver copes with a reply that comes after these, so a busy host does no harm."""
    monkeypatch.setattr("drivers.scope.link.OPTIONAL_REPLY_S", 0.05)
    monkeypatch.setattr("drivers.scope.link.NEXT_BYTE_S", 0.05)
