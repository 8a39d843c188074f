"""Baselines, the minimum GRI of a chain, and where on the map two stations do not interfere."""

import math
from collections.abc import Sequence

import numpy as np

from hil.gri.cri import Cri, Floats
from waveforms.pulse import GRI_STEP_US

Site = tuple[float, float]  # latitude and longitude in degrees, WGS 84

KM_PER_US = 0.299792458 / 1.000338  # in air at the surface; the ground adds a few µs to a leg
FIRST_GUARD_US = 10_900
GUARD_US = 9_900
_RADIUS_KM = 6378.137
_FLATTENING = 1 / 298.257223563


def distance_km(a: Site, b: Site) -> float:
    """Lambert's formula for the ellipsoid, good to about 10 m over thousands of kilometres."""
    u, v = (math.atan((1 - _FLATTENING) * math.tan(math.radians(lat))) for lat, _ in (a, b))
    p, q, half_lon = (u + v) / 2, (v - u) / 2, math.radians(b[1] - a[1]) / 2
    haversine = math.sin(q) ** 2 + math.cos(u) * math.cos(v) * math.sin(half_lon) ** 2
    angle = 2 * math.asin(math.sqrt(min(haversine, 1.0)))
    if not 0 < haversine < 1:
        return _RADIUS_KM * angle
    x = (angle - math.sin(angle)) * (math.sin(p) * math.cos(q)) ** 2 / (1 - haversine)
    y = (angle + math.sin(angle)) * (math.cos(p) * math.sin(q)) ** 2 / haversine
    return _RADIUS_KM * (angle - _FLATTENING / 2 * (x + y))


def legs_km(sites: Sequence[Site]) -> list[float]:
    """Round the chain: master, each secondary in turn, and back to the master."""
    return [distance_km(a, b) for a, b in zip(sites, [*sites[1:], sites[0]], strict=True)]


def minimum_gri_us(legs: Sequence[float]) -> int:
    """The legs' travel times, 10.9 ms for the first and 9.9 ms for each other, rounded up."""
    total_us = sum(legs) / KM_PER_US + FIRST_GUARD_US + GUARD_US * (len(legs) - 1)
    return math.ceil(round(total_us / GRI_STEP_US, 6)) * GRI_STEP_US


def cri_map(
    pair: Cri, baseline_km: float, east_km: Floats, north_km: Floats, offset_us: float = 0.0
) -> Floats:
    """CRI on a plane, with the tracked station west of the origin and the interferer east.

    `offset_us` is that of the emissions. Places of equal path difference form hyperbolas.
    """
    tracked_km = np.hypot(east_km + baseline_km / 2, north_km)
    interferer_km = np.hypot(east_km - baseline_km / 2, north_km)
    arrival_us = offset_us + (interferer_km - tracked_km) / KM_PER_US
    return np.asarray(np.interp(arrival_us % pair.step_us, pair.offsets_us, pair.percent))
