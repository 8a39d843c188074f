"""Whether the samples are sound: their faults, their values and their checksum."""

import hashlib
from concurrent.futures import Future
from threading import Thread
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.base import Fault
from drivers.errors import InputError
from drivers.files.recording import Recording
from drivers.files.text import reading

MAX_MAGNITUDE = 1e12  # scopes write 9.9e37 for a sample that is out of range
_FIXES = {
    "CSV": "check the scope's range, and save the capture again",
    "raw": "check --dtype: UHD writes ci16 unless told otherwise, and GNU Radio cf32",
}


def list_faults(recording: Recording, rate_hz: float) -> list[Fault]:
    faults = [Fault(*fault) for fault in recording.faults]
    faults += [Fault("gap", gap.sample / rate_hz, gap.detail) for gap in recording.gaps]
    if recording.unfinished:
        detail = "the capture is unfinished: it was interrupted, or is still being written"
        faults.append(Fault("truncated", recording.samples / rate_hz, detail))
    return faults


def check_values(values: NDArray[Any], start: int, recording: Recording, column: int) -> None:
    # NaN fails both comparisons.
    if values.dtype.kind == "f" and not (
        float(values.max()) < MAX_MAGNITUDE and float(values.min()) > -MAX_MAGNITUDE
    ):
        row, part = np.argwhere(~(np.abs(values, dtype=np.float64) < MAX_MAGNITUDE))[0]
        value, channel = values[row, part], recording.channels[column]
        what = f"is {value:g}" if np.isfinite(value) else "is NaN, infinite or empty"
        fix = _FIXES.get(recording.format, "check the program that wrote it, and save it again")
        raise InputError(
            f"{recording.stored.path}: sample {start + row} of channel {channel.name} {what}; {fix}"
        )


class Checksum:
    """SHA-512 of the file that holds the samples.

    Hashing is slower than reading, and frees the interpreter, so it has a thread of its own.
    """

    def __init__(self, recording: Recording) -> None:
        self._stored, self._stated = recording.stored, recording.sha512
        self._result: Future[str] = Future()
        self._thread = Thread(target=self._hash, name="checksum", daemon=True)

    def start(self) -> None:
        if self._thread.ident is None:
            self._thread.start()

    def value(self) -> str:
        self.start()
        return self._result.result()

    def verify(self) -> None:
        if self._stated and self._stated.lower() != self.value():
            raise InputError(
                f"{self._stored.path}: does not match its checksum, so it was truncated or changed "
                "after it was saved; copy it again, or remove core:sha512 to read it as it is"
            )

    def _hash(self) -> None:
        # Large pieces, because each one waits its turn for the interpreter.
        digest, left = hashlib.sha512(), self._stored.size
        try:
            with reading(self._stored.path), self._stored.open() as file:
                while piece := file.read(min(left, 2**22)):
                    digest.update(piece)
                    left -= len(piece)
        except Exception as error:
            self._result.set_exception(error)
        else:
            self._result.set_result(digest.hexdigest())
