"""Blind search for stations among all 6000 GRIs, in the residual of the known stations.

The GRIs that rank best are folded against both phase codes, and each peak is verified pulse by
pulse.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from hil.analysis import thresholds
from hil.analysis.acquisition import folding, ranking
from hil.analysis.acquisition.matched import STEP_US
from hil.analysis.acquisition.track import RADIANS_PER_US, Track
from hil.analysis.acquisition.tuning import TIED_CLOCK_OFFSET, Tuning, tunings
from hil.analysis.acquisition.verification import verify
from hil.analysis.frontend.arrays import energies
from hil.analysis.frontend.blocks import Array
from hil.analysis.measurement import MAX_CLOCK_OFFSET, MIN_GROUPS
from hil.analysis.record import record
from waveforms.pulse import GRI_STEP_US, MIN_GRI_US

# Chains that are or were lately on the air. Folding finds far weaker stations than ranking does.
OPERATING_GRIS_US = (
    *(55430, 59600, 59900, 59910, 60000, 60420, 67310, 67800),
    *(74300, 79500, 80000, 83900, 88300, 89700, 99300, 99600),
)
_SHORTLIST = 24
_SHORT_US = 1e6  # a few groups fit many GRIs, so the likely ones go first


@record
class _Outputs:
    m: Array
    padded: Array
    correlation: Array
    mean_power: float
    start_us: float

    @property
    def span_us(self) -> float:
        return len(self.m) * STEP_US

    @cached_property
    def _nominal(self) -> tuple[Array, Array]:
        return ranking.rank_gris(self.correlation, 0.0)

    def ranked(self, clock_offset: float = 0.0) -> tuple[Array, Array]:
        """An offset that moves no lag by a twentieth of a step counts as none."""
        if abs(clock_offset) * self.span_us < STEP_US / 20:
            return self._nominal
        return ranking.rank_gris(self.correlation, clock_offset)


def search(
    m: Array, start_us: float, likely_gris_us: tuple[int, ...], known: list[Track], thorough: bool
) -> list[Track]:
    """New stations in matched-filter outputs m.

    They most likely share the clock of the first known one. Until one is known, each tuning that
    the receiver may have is tried, and a less likely one must explain clearly more energy.
    """
    if not m.any():
        return []
    outputs = _Outputs(
        m, np.pad(m, folding.PAD), ranking.autocorrelation(m), float(energies(m)) / len(m), start_us
    )
    if known:
        tuning = Tuning(known[0].carrier_offset, known[0].clock_offset)
        return _search(outputs, likely_gris_us, tuning, known, thorough)
    best, most = list[Track](), 0.0
    for other in tunings(outputs.padded, outputs.correlation, outputs.ranked()[0], likely_gris_us):
        tracks = _search(outputs, likely_gris_us, other, [], thorough)
        energy = sum(track.level**2 / track.gri_us for track in tracks)
        # Some clock far out of range fits almost any period, so it must find more stations.
        in_range = not other or abs(other.clock_offset) < 1.5 * MAX_CLOCK_OFFSET
        if energy > most * thresholds.TUNING_GAIN and (in_range or len(tracks) > len(best)):
            best, most = tracks, energy
    return best


def _search(
    outputs: _Outputs,
    likely_gris_us: tuple[int, ...],
    tuning: Tuning | None,
    known: list[Track],
    thorough: bool,
) -> list[Track]:
    span_us = outputs.span_us
    score, angles = outputs.ranked(tuning.clock_offset if tuning else 0.0)
    shortlist = _shortlist(score, span_us, not known, thorough)
    near = folding.near_offsets(span_us)
    found: list[tuple[Track, float]] = []

    def look(gri_us: int, at: Tuning, offsets: Array, min_snr: float) -> None:
        guess = Track(
            gri_us,
            "master",
            outputs.start_us,
            at.clock_offset,
            0.0,
            0.0,
            envelope_drift=at.envelope_drift,
        )
        offsets = at.carrier_offset + offsets
        peaks = folding.peaks(outputs.padded, outputs.mean_power, guess, offsets, min_snr)
        found.extend((track, min_snr) for track in peaks)

    for gri_us in dict.fromkeys([*likely_gris_us, *shortlist]):
        likely = gri_us in likely_gris_us
        if span_us < gri_us * (MIN_GROUPS - likely) - STEP_US:  # any two groups fit some GRI
            continue
        min_snr = thresholds.LIKELY_SNR if likely else thresholds.BLIND_SNR
        # A station of a known chain has that chain's frequency, which leaves few hypotheses.
        for chain in [track for track in known if track.gri_us == gri_us][:1]:
            at = Tuning(chain.carrier_offset, chain.clock_offset)
            look(gri_us, at, np.zeros(1), thresholds.SAME_CHAIN_SNR)
        before = len(found)
        if tuning:
            look(gri_us, tuning, near, min_snr)
        if (gri_us in shortlist and len(found) == before) or not tuning:
            angle = angles[(gri_us - MIN_GRI_US) // GRI_STEP_US]
            for at in _aliases(gri_us, angle, tuning or Tuning(0.0, 0.0)):
                if not tuning or abs(at.carrier_offset - tuning.carrier_offset) > near[-1]:
                    look(gri_us, at, near, min_snr)
    if tuning and known and thorough and span_us > _SHORT_US:
        for gri_us in sorted({*OPERATING_GRIS_US} - {*likely_gris_us, *shortlist}):
            look(gri_us, tuning, np.zeros(1), thresholds.OPERATING_SNR)
    # Energy explained, not level, decides between a station and its alias at another GRI.
    found.sort(key=lambda item: -(item[0].level ** 2) / item[0].gri_us)
    if span_us < _SHORT_US:
        found.sort(key=lambda item: item[0].gri_us not in likely_gris_us)
    return verify(outputs.m, outputs.start_us, found)


def _shortlist(score: Array, span_us: float, first: bool, thorough: bool) -> list[int]:
    peak = score >= np.maximum(np.roll(score, 1), np.roll(score, -1))
    peak |= span_us > 1.5e6  # long enough for neighbouring GRIs to be two chains
    ranked = np.argsort(-score * peak)[:_SHORTLIST]
    least = thresholds.SHORTLIST_SIGMAS if thorough else thresholds.QUICK_SIGMAS
    least = max(least, thresholds.SHORTLIST_SHARE * score.max())
    chosen = [*ranked[score[ranked] > least], *ranked[: 6 * first]]
    return [int(gri_us) for gri_us in ranking.GRIS_US[chosen]]


def _aliases(gri_us: int, angle: float, tuning: Tuning) -> Iterator[Tuning]:
    """Transmitter clocks near `tuning` that turn the carrier by `angle` in each 2·GRI."""
    period_us = 2 * gri_us * (1 + tuning.clock_offset)
    extra = np.angle(np.exp(1j * (angle - tuning.carrier_offset * period_us)))
    for offset in (extra + 2 * np.pi * np.arange(-1, 2)) / period_us:
        if abs(clock := -offset / RADIANS_PER_US) < TIED_CLOCK_OFFSET:
            yield Tuning(tuning.carrier_offset + offset, tuning.clock_offset + clock)
