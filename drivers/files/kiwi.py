"""KiwiSDR recordings: each chunk of samples follows the GPS time of its first one."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.files.recording import Gap, Recording

STAMP = np.dtype([("age", "u1"), ("spare", "u1"), ("second", "<u4"), ("nanosecond", "<u4")])
BANDWIDTH_HZ = 10e3
_NO_FIX = 255
_WEEK_S = 604_800
_MAX_RATE_ERROR = 300e-6  # the header's rate is rounded to a hertz


def describe(iq: Recording, raw_stamps: bytearray, counts: NDArray[np.int64]) -> Recording:
    stamps = np.frombuffer(raw_stamps, STAMP)
    starts = (np.cumsum(counts) - counts)[: len(stamps)]
    is_set = (stamps["second"] > 0) | (stamps["nanosecond"] > 0)
    # The first chunk is left over from before the receiver was tuned, but it takes its time.
    unusable = 0 if is_set[0] else counts[0]

    def read() -> Iterator[NDArray[Any]]:
        for index, block in enumerate(iq.read()):
            block[: 0 if index else unusable] = 0
            yield block

    recording = replace(iq, format="KiwiSDR WAV", read=read, bandwidth_hz=BANDWIDTH_HZ)
    fixed = is_set & (stamps["age"] != _NO_FIX)
    timed = _fit(recording, stamps[fixed], starts[fixed])
    note = "no GPS fix: taking the header's sample rate, which may be some tens of ppm off"
    return timed or replace(recording, notes=(*iq.notes, note), details={"gps_fix": False})


def _fit(recording: Recording, stamps: NDArray[Any], starts: NDArray[Any]) -> Recording | None:
    """The rate as one slope through the unbroken parts, and the gaps between them."""
    if len(stamps) < 3 or not recording.rate_hz:
        return None
    seconds = stamps["second"].astype(np.int64)
    times_s = (seconds - seconds[0]) % _WEEK_S + stamps["nanosecond"] * 1e-9
    expected_s = np.diff(starts) / recording.rate_hz
    jumps_s = np.diff(times_s) - expected_s
    is_gap = np.abs(jumps_s) > 1 / recording.rate_hz + expected_s * _MAX_RATE_ERROR
    part = np.concatenate([[0], np.cumsum(is_gap)])
    mean_start, mean_s = (np.bincount(part, x) / np.bincount(part) for x in (starts, times_s))
    x, y = starts - mean_start[part], times_s - mean_s[part]
    if is_gap.mean() > 0.25 or not x @ y > 0:
        return None
    rate_hz = float(x @ x / (x @ y))
    gaps = (
        Gap(int(starts[index + 1]), f"the GPS time jumps by {jumps_s[index]:.6g} s")
        for index in np.flatnonzero(is_gap)
    )
    start_s = float(mean_s[0] - mean_start[0] / rate_hz)
    return replace(
        recording,
        rate_hz=rate_hz,
        start_s=start_s % 1,
        epoch="pps",
        gaps=tuple(gaps),
        details={
            "gps_fix": True,
            "header_rate_hz": recording.rate_hz,
            "gps_second_of_week": int(seconds[0] + start_s // 1) % _WEEK_S,
        },
    )
