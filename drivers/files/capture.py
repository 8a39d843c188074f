"""One channel of a file, as a source of samples that can be read again and again."""

import hashlib
import math
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future
from itertools import islice, pairwise
from threading import Thread
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.base import Block, Fault, Samples, StreamInfo
from drivers.errors import InputError
from drivers.files.levels import infer_levels
from drivers.files.recording import Options, Recording, Stored
from drivers.files.text import reading
from waveforms.pulse import CARRIER_HZ

MIN_RATE_HZ = 1e3
MAX_RATE_HZ = 1e12
MAX_MAGNITUDE = 1e12  # scopes write 9.9e37 for a sample that is out of range


class Capture:
    """A `Source` whose samples are in `info.unit`. Each call of `blocks` starts from sample 0."""

    def __init__(self, recording: Recording, options: Options) -> None:
        self.recording = recording
        self.path = recording.stored.path
        self.samples = recording.samples
        self.notes = list(recording.notes)  # what was assumed, for the user to see
        self._checksum: Future[str] | None = None
        if recording.refusal:
            raise InputError(f"{self.path}: {recording.refusal}")
        self._column = choose_channel(recording, options.channel)
        self.channel = recording.channels[self._column].name
        if options.channel is None and len(recording.channels) > 1:
            self.notes.append(
                f"reading channel {self.channel} of {', '.join(self.channels)}; "
                "choose another with --channel"
            )
        self.info = self._describe(options)
        self.faults: Sequence[Fault] = list_faults(recording, self.info.rate_hz)

    @property
    def channels(self) -> tuple[str, ...]:
        return tuple(channel.name for channel in self.recording.channels)

    @property
    def duration_s(self) -> float:
        return self.samples / self.info.rate_hz

    @property
    def provenance(self) -> Mapping[str, Any]:
        """What `SigMFWriter` was given to keep; empty for other files."""
        return self.recording.provenance

    def blocks(self) -> Iterator[Block]:
        self._start_checksum()
        breaks = sorted({*self.recording.shots, *(gap.sample for gap in self.recording.gaps)})
        start = 0
        with reading(self.path):
            for values in self.recording.read():
                samples = self._convert(values[:, self._column], start)
                end = start + len(samples)
                inside = breaks[bisect_left(breaks, start) : bisect_left(breaks, end)]
                for index, (low, high) in enumerate(pairwise([start, *inside, end])):
                    if high > low:
                        yield Block(samples[low - start : high - start], after_break=index > 0)
                start = end
        if self.recording.sha512:
            verify(self.recording, self.checksum())

    def checksum(self) -> str:
        """SHA-512 of the file that holds the samples, in hex."""
        return self._start_checksum().result()

    def _start_checksum(self) -> "Future[str]":
        """Hashing is slower than reading, and frees the interpreter, so it runs alongside."""
        if self._checksum is None:
            self._checksum = result = Future()

            def work() -> None:
                try:
                    result.set_result(sha512(self.recording.stored))
                except Exception as error:
                    result.set_exception(error)

            Thread(target=work, name="checksum", daemon=True).start()
        return self._checksum

    def _convert(self, values: NDArray[Any], start: int) -> Samples:
        channel = self.recording.channels[self._column]
        if values.dtype.kind == "f":
            check_values(values, start, self.recording, channel.name)
        samples = np.ascontiguousarray(values - channel.zero if channel.zero else values, "f4")
        if channel.scale != 1:
            samples *= np.float32(channel.scale)
        return (samples.view(np.complex64) if self.info.is_complex else samples)[:, 0]

    def _describe(self, options: Options) -> StreamInfo:
        recording = self.recording
        rate_hz, center_hz, notes = settle(recording, options)
        self.notes += notes
        if rate_hz is None:
            raise InputError(f"{self.path}: does not state its sample rate; give it with --rate")
        if problem := band_problem(rate_hz, center_hz, recording.is_complex):
            raise InputError(f"{self.path}: {problem}")
        channel = recording.channels[self._column]
        step, full_scale = channel.step, channel.full_scale
        if not recording.levels_stated:
            # A table is already parsed, so all of it is cheap to look at.
            with reading(self.path):
                blocks = islice(recording.read(), 1 if recording.datatype else None)
                seen, rail = infer_levels(b[:, self._column] - channel.zero for b in blocks)
            step = max(step or 0, (seen or 0) * channel.scale) or None
            if rail and not recording.datatype:
                full_scale = rail * channel.scale
                self.notes.append(f"samples pile up at {full_scale:g}: the input was clipped")
        return StreamInfo(
            rate_hz=rate_hz,
            center_hz=center_hz,
            is_complex=recording.is_complex,
            unit=channel.unit or "V",
            full_scale=full_scale,
            step=step,
            bandwidth_hz=recording.bandwidth_hz,
            phase_referenced=recording.phase_referenced or not recording.is_complex,
            start_s=recording.start_s,
        )


def choose_channel(recording: Recording, wanted: str | int | None) -> int:
    """By name, in any case; `2` also finds CH2, and `CH2` finds 2."""
    if wanted is None:
        return 0
    names = [channel.name for channel in recording.channels]
    for simplify in (str.casefold, _channel_number):
        matches = [i for i, name in enumerate(names) if simplify(name) == simplify(str(wanted))]
        if matches:
            return matches[0]
    unnumbered = not any(_channel_number(name).isdecimal() for name in names)
    places = [str(place + 1) for place in range(len(names))]
    if unnumbered and str(wanted) in places:
        return places.index(str(wanted))
    raise InputError(
        f"{recording.stored.path}: has no channel '{wanted}'; choose from {', '.join(names)}"
    )


def _channel_number(name: str) -> str:
    return name.casefold().strip().lstrip("channel ") or name


def settle(recording: Recording, options: Options) -> tuple[float | None, float, list[str]]:
    """Rate and centre frequency, from the user or else the file, and what was assumed."""
    path, notes = recording.stored.path, []
    for flag, given, stated in (
        ("--rate", options.rate_hz, recording.rate_hz),
        ("--center", options.center_hz, recording.center_hz if recording.is_complex else None),
    ):
        if given is not None and not math.isfinite(given):
            raise InputError(f"{path}: {flag} must be a number of hertz, not {given}")
        if given is not None and stated is not None and not math.isclose(given, stated):
            notes.append(f"{flag} {given:.10g} overrides the file's {stated:.10g} Hz")
    if options.rate_hz is not None and options.rate_hz <= 0:
        raise InputError(f"{path}: --rate must be above 0; give samples a second, such as 400e3")
    rate_hz = options.rate_hz or recording.rate_hz
    center_hz = recording.center_hz if options.center_hz is None else options.center_hz
    if not recording.is_complex:
        if options.center_hz:
            notes.append("the samples are real, so they are taken as RF and --center is not used")
        center_hz = 0.0
    elif center_hz is None:
        notes.append("no centre frequency is stated: taking 100 kHz; give another with --center")
        center_hz = CARRIER_HZ
    return rate_hz, center_hz, notes


def band_problem(rate_hz: float, center_hz: float, is_complex: bool) -> str | None:
    """Why samples of this form cannot hold the carrier."""
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        return (
            f"a sample rate of {rate_hz:g} Hz is outside the limits, {MIN_RATE_HZ:g} to "
            f"{MAX_RATE_HZ:g}; check the unit of time, or give the rate in hertz with --rate"
        )
    if abs(CARRIER_HZ - center_hz) < rate_hz / 2:
        return None
    if is_complex:
        return (
            f"a sample rate of {rate_hz:g} Hz about a centre frequency of {center_hz:g} Hz "
            "leaves out 100 kHz; if either is wrong, give it with --rate or --center"
        )
    return (
        f"real samples at a rate of {rate_hz:g} Hz cannot hold 100 kHz; capture at 250 kS/s or "
        "more and save the whole memory, or give the true rate with --rate"
    )


def list_faults(recording: Recording, rate_hz: float) -> list[Fault]:
    faults = [Fault(*fault) for fault in recording.faults]
    faults += [Fault("gap", gap.sample / rate_hz, gap.detail) for gap in recording.gaps]
    if recording.unfinished:
        detail = "the capture is unfinished: it was interrupted, or is still being written"
        faults.append(Fault("truncated", recording.samples / rate_hz, detail))
    return faults


def check_values(values: NDArray[Any], start: int, recording: Recording, channel: str) -> None:
    # NaN fails both comparisons.
    if not (float(values.max()) < MAX_MAGNITUDE and float(values.min()) > -MAX_MAGNITUDE):
        row, part = np.argwhere(~(np.abs(values, dtype=np.float64) < MAX_MAGNITUDE))[0]
        value = values[row, part]
        what = f"is {value:g}" if np.isfinite(value) else "is NaN, infinite or empty"
        cause = "the sample type and byte order" if recording.datatype else "the scope's range"
        raise InputError(
            f"{recording.stored.path}: sample {start + row} of channel {channel} {what}; "
            f"check {cause}, and save the capture again"
        )


def sha512(stored: Stored) -> str:
    # Large pieces, because each one waits its turn for the interpreter.
    digest, piece = hashlib.sha512(), memoryview(bytearray(2**23))
    with reading(stored.path), stored.open() as file:
        while count := file.readinto(piece):  # type: ignore[attr-defined]
            digest.update(piece[:count])
    return digest.hexdigest()


def verify(recording: Recording, checksum: str) -> None:
    if recording.sha512 and recording.sha512.lower() != checksum:
        raise InputError(
            f"{recording.stored.path}: does not match its checksum, so it was truncated or changed "
            "after it was saved; copy it again, or remove core:sha512 to read it as it is"
        )
