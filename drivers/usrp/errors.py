"""A failure while setting a radio up, with the way to fix it."""

from collections.abc import Iterator
from contextlib import contextmanager

from drivers.errors import InstrumentError

# What pybind11 makes of UHD's C++ exceptions.
UHD_ERRORS = (RuntimeError, LookupError, ValueError, OSError)


class SetupError(InstrumentError):
    def __init__(self, problem: str, fix: str) -> None:
        super().__init__(f"{problem}. {fix}")
        self.problem = problem
        self.fix = fix

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return type(self), (self.problem, self.fix)


def one_line(error: BaseException) -> str:
    return " ".join(str(error).split())[:300].rstrip(".") or type(error).__name__


@contextmanager
def explained(
    problem: str, fix: str = "Check the radio's power and network link."
) -> Iterator[None]:
    """Say what was being done when UHD raised."""
    try:
        yield
    except InstrumentError:
        raise
    except UHD_ERRORS as error:
        raise SetupError(f"{problem} ({one_line(error)})", fix) from error
