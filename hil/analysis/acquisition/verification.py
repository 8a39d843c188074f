"""Tells stations from false detections, such as those at rational multiples of a real GRI."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from hil.analysis import thresholds
from hil.analysis.acquisition.matched import SLOT_STEPS, STEP_US
from hil.analysis.acquisition.track import Track
from hil.analysis.frontend.arrays import median, phasor
from hil.analysis.frontend.blocks import Array
from waveforms.pulse import PHASE_CODES


def is_station(u: Array, group: Array, min_snr: float) -> bool:
    """A station fills all its slots and groups; a false detection rests on a few strong hits.

    u holds each group's eight amplitudes with code and carrier taken out, and 0 where unknown.
    """
    known = u != 0
    if known.sum() < 12:
        return False
    u = u * np.exp(-1j * np.angle(u.sum()))
    mean = u.real.sum() / known.sum()
    size = np.abs(u[known])
    limited = u[known] / np.maximum(size, 2 * median(size))
    if limited.real.mean() ** 2 * len(limited) < 0.8 * min_snr * limited.var():
        return False
    sums = np.concatenate([u.real[group % 2 == parity].sum(axis=0) for parity in (0, 1)])
    counts = np.concatenate([known[group % 2 == parity].sum(axis=0) for parity in (0, 1)])
    filled = (sums > thresholds.SLOT_SHARE * mean * counts).sum()
    if filled < max(thresholds.FILLED_SLOTS * (counts > 0).sum(), 9):
        return False
    whole, weight = u.sum(axis=1), known.sum(axis=1)
    products = whole[1:] * whole[:-1].conj()
    most = products.real.sum() + 3 * np.sqrt((products.imag**2).sum())
    return bool(most > thresholds.GROUP_COHERENCE * mean**2 * (weight[1:] @ weight[:-1]))


def verify(m: Array, start_us: float, candidates: Iterable[tuple[Track, float]]) -> list[Track]:
    """The stations among (track, least SNR) pairs, in matched-filter outputs m.

    Each one accepted is subtracted, which removes the false detections that it caused.
    """
    m = m.copy()
    stations: list[Track] = []
    for track, min_snr in candidates:
        if stations and track.level < thresholds.WEAKEST_SHARE * stations[0].level:
            continue
        group = np.arange(-2, int(len(m) * STEP_US / track.period_us) + 1)
        first = (track.origin_us - start_us + group * track.period_us) / STEP_US
        at = np.round(first).astype(np.intp)[:, None] + SLOT_STEPS
        carrier = phasor(-track.carrier_offset * at * STEP_US)
        wipe = PHASE_CODES[track.code][group % 2, :8] * carrier
        u = m.take(at, mode="clip") * ((at >= 0) & (at < len(m))) * wipe
        mean = u.sum() / max(np.count_nonzero(u), 1)
        if abs(mean) > thresholds.REMAINING_SHARE * track.level and is_station(u, group, min_snr):
            # One beside another may be a sidelobe, a sky wave or a step: the next search will tell.
            if not any(track.is_beside(other) for other in stations):
                stations.append(replace(track, level=float(abs(mean))))
            around = at[..., None] + np.arange(-6, 7)
            inside = (around >= 0) & (around < len(m))
            profile = (m.take(around, mode="clip") * inside * wipe[..., None]).sum(axis=(0, 1))
            sums, counts = (np.convolve(v.sum(1), np.ones(7))[3:-3] for v in (u, u != 0))
            local = sums / np.maximum(counts, 1) / u.sum()  # it may not be on the air throughout
            replica = (wipe.conj() * local[:, None])[..., None] * profile
            m[around[inside]] -= replica[inside]
    return stations
