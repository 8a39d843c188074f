"""Names the likely cause where a capture is not what it is said to be, and the flag to give."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from drivers.base import Samples, StreamInfo
from hil.analysis import thresholds
from hil.analysis.acquisition.track import Track
from hil.analysis.estimation import distortion
from hil.analysis.frontend.centre import pulses_offset_hz
from hil.analysis.measurement import MAX_CLOCK_OFFSET, Profile
from waveforms.pulse import CARRIER_HZ

ALIASED = (
    "clock out of range: the pulses within a group do not fit the GRI found; give the true rate "
    "with --rate"
)
AMBIGUOUS = (
    "mixer and clock are both off, so GRI {} µs may be {} µs; give --gri or the true --rate, or "
    "capture for longer"
)
MIRRORED = "mirrored: Eurofix moves the envelope one way and the carrier the other; give --swap-iq"
_NEAR_HZ = 400.0  # the search would have found a station this near
_FAR_HZ = 4000.0  # sky wave can move the centre of the spectrum nearly this far


@dataclass(frozen=True)
class Diagnosis:
    causes: tuple[str, ...] = ()
    error_us: float = 0.0  # by which a distortion may have moved the arrivals
    mistuned: bool = False


def diagnose(
    head: Samples, info: StreamInfo, profile: Profile | None, tracks: Sequence[Track], wide: bool
) -> Diagnosis:
    """`head` is the start of the capture as recorded. `profile` is the pulse of the first track."""
    if not profile or not distortion.is_in_band(profile):
        offset_hz = pulses_offset_hz(head, info)
        if offset_hz is not None and abs(offset_hz) > (_FAR_HZ if profile else _NEAR_HZ):
            return Diagnosis((_mistuned(round(offset_hz, -2), info),), mistuned=info.is_complex)
    if not profile or not tracks:
        return Diagnosis()
    best, error_us = tracks[0], 0.0
    if not distortion.is_standard(profile):
        if shift_hz := distortion.mistuning_hz(profile, wide):
            offset_hz = shift_hz + best.carrier_offset * 1e6 / (2 * np.pi)
            return Diagnosis((_mistuned(round(offset_hz, -1), info),), mistuned=info.is_complex)
        if wide and (compressed := distortion.compression(profile)):
            error_us = abs(compressed.delay_us)
            if compressed.share > thresholds.MAX_COMPRESSION:
                cause = (
                    f"overdriven: the peak of the {best.code} on GRI {best.gri_us} µs is "
                    f"compressed by about {100 * min(compressed.share, 0.99):.0f} %; lower the "
                    "gain or add attenuation"
                )
                return Diagnosis((cause,), error_us)
    return Diagnosis(tuple(_of_clocks(tracks, info)), error_us)


def _of_clocks(tracks: Sequence[Track], info: StreamInfo) -> Iterator[str]:
    clock = tracks[0].clock_offset
    if abs(clock) > MAX_CLOCK_OFFSET:
        yield (
            f"clock out of range: the sample rate seems {1e6 * clock:+.0f} ppm off; "
            f"give --rate {info.rate_hz * (1 + clock):.8g}"
        )
    elif np.ptp([track.envelope_drift for track in tracks]) > thresholds.MAX_DRIFT_SPREAD:
        yield (
            "clock out of range: no sample rate within 100 ppm puts every station on a GRI; "
            "give the true rate with --rate, or if two chains stay overlapped, capture for longer"
        )


def _mistuned(offset_hz: float, info: StreamInfo) -> str:
    seen = f"the pulses are centred on {(CARRIER_HZ + offset_hz) / 1e3:g} kHz"
    if not info.is_complex:
        rate_hz = info.rate_hz * CARRIER_HZ / (CARRIER_HZ + offset_hz)
        return f"mistuned: {seen}; if the sample rate is wrong, give --rate {rate_hz:.4g}"
    centre = f"--center {info.center_hz - offset_hz:g}"
    if abs(offset_hz - 2 * (info.center_hz - CARRIER_HZ)) < min(abs(offset_hz) / 4, _FAR_HZ):
        return f"mirrored: {seen}; give --swap-iq, or if I and Q are in order, {centre}"
    return f"mistuned: {seen}; give {centre}"
