"""Measure eLoran cross-rate interference and lock stability on a bench."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from drivers.errors import InputError, InstrumentError

if TYPE_CHECKING:
    from hil.acceptance.api import accept
    from hil.api import analyze, run
    from hil.result import Result

__all__ = ["InputError", "InstrumentError", "Result", "accept", "analyze", "run"]

# Imported on first use, so that the command and the pytest plugin start quickly.
_HOMES = {
    "Result": "hil.result",
    "accept": "hil.acceptance.api",
    "analyze": "hil.api",
    "run": "hil.api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hil' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return list(__all__)
