"""From the places of transmitters and a receiver to levels, delays, sky waves and noise."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from hil.gri import ground_wave
from hil.gri.cri import Floats
from hil.gri.geography import EARTH_RADIUS_KM, KM_PER_US
from hil.gri.ground_wave import Segment
from waveforms.pulse import SNR_POINT_US, envelope
from waveforms.station import MAX_LEVEL_DB, Echo, Station

TimeOfDay = Literal["day", "night"]

_IONOSPHERE_KM = {"day": 73.0, "night": 91.0}
_FA_OVER_FIELD_DB = 72.5  # ITU-R P.372's short monopole, in 20 kHz at 100 kHz


@dataclass(frozen=True)
class GroundPath:
    """The ground wave from one transmitter to the site."""

    distance_km: float
    field_dbuv_per_m: float  # rms, at the pulse's peak
    delay_us: float


def path_over(segments: Sequence[Segment], power_kw: float) -> GroundPath:
    return GroundPath(
        sum(length_km for _, length_km in segments),
        ground_wave.millington(ground_wave.field_dbuv_per_m, segments) + 10 * math.log10(power_kw),
        ground_wave.millington(ground_wave.delay_us, segments),
    )


def sky_wave_lag_us(distance_km: ArrayLike, time: TimeOfDay) -> Floats:
    """One hop at height h, behind the ground wave: (2·√(h² + 4R(R + h)·sin²(d/4R)) − d)/c."""
    d, h, r = np.asarray(distance_km, dtype=np.float64), _IONOSPHERE_KM[time], EARTH_RADIUS_KM
    hop_km = 2 * np.sqrt(h**2 + 4 * r * (r + h) * np.sin(d / (4 * r)) ** 2)
    # Past the reach of one hop, about 2000 km, the formula's rays would pass through the earth.
    horizon = math.acos(r / (r + h))
    least_km = 2 * r * (math.tan(horizon) - horizon)
    return np.asarray(np.where(d < 2 * r * horizon, hop_km - d, least_km) / KM_PER_US)


def noise_dbuv_per_m(fa_db: float) -> float:
    """The peak field of a pulse whose SNR is 0 dB in atmospheric noise of this figure."""
    return fa_db - _FA_OVER_FIELD_DB - 20 * math.log10(envelope(SNR_POINT_US))


def received(
    station: Station, path: GroundPath, reference_dbuv_per_m: float, sky_wave: Echo | None
) -> Station:
    """The station's own delay is that of its emission, and its own level is added."""
    level_db = station.level_db + path.field_dbuv_per_m - reference_dbuv_per_m
    return replace(
        station,
        delay_us=station.delay_us + path.delay_us,
        level_db=max(level_db, -MAX_LEVEL_DB),
        sky_wave=sky_wave,
    )
