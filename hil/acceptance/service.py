"""The checks that concern the service: its data channels, and cross-rate interference."""

import numpy as np

from hil.acceptance.measure.estimate import Estimate, between, unknown
from hil.acceptance.measure.pulses import PulseAnalysis
from hil.analysis.measurement import Measurement
from hil.analysis.tracking.decoder import ldc_messages
from hil.gri.cri import Train, aligned_percent, cri, period_us
from hil.result import StationResult
from waveforms.eurofix import FRAME_GROUPS
from waveforms.pulse import SLOTS_US


def valid_frames_percent(station: StationResult, pulses: PulseAnalysis | None) -> Estimate:
    """Frames that pass Reed-Solomon and CRC, of the whole frames captured."""
    good = len(station.eurofix)
    expected = station.data_channel.frames_expected if station.data_channel else 0
    if pulses and not pulses.detected.modulated and not good and pulses.detected.slots[2:8].all():
        return Estimate(0.0, 0.0, "the pulses carry no Eurofix shifts")
    if not expected:
        needed_s = 2 * FRAME_GROUPS * station.gri_us * 1e-6
        return unknown(f"no whole frame was seen; that takes {needed_s:.1f} s without a break")
    remark = f"{good} of {expected} frames are valid"
    if good < expected and (
        pulses is None or np.mean(pulses.groups.inside[:, :8] & ~pulses.groups.clear[:, :8]) > 0.1
    ):
        return unknown(
            f"{remark}; noise or other stations may spoil them, so capture the station alone"
        )
    return Estimate(100 * good / expected, 0.0, remark)


def read_ninth_pulse(station: StationResult, pulses: PulseAnalysis) -> None:
    """Gives a station the messages in its measured pulses, unless the analysis decoded some."""
    symbols, grid = pulses.detected.data_symbols, pulses.groups.grid
    if symbols is None or station.ldc:
        return
    station.data_pulse = True
    station.ldc = [
        message
        for rows in (grid.segment == segment for segment in np.unique(grid.segment))
        for message in ldc_messages(grid.captured_s[rows], symbols[rows])
    ]


def cri_percent(station: StationResult, gri_us: int, measurement: Measurement) -> Estimate:
    """Measured overlap. Short of a whole period, the interval takes in what a period could give."""
    pairs = {(pair.tracked_gri_us, pair.interferer_gri_us): pair for pair in measurement.pairs}
    if (pair := pairs.get((station.gri_us, gri_us))) is None:
        return unknown(
            f"GRI {gri_us} is not in the capture; play it or receive it. By theory, one aligned "
            f"station gives {aligned_percent(station.gri_us, gri_us):.2f} %"
        )
    found = Estimate(pair.measured_percent, pair.uncertainty_percent)
    if pair.whole_periods:
        return found.noting(f"computed: {pair.computed_percent:.2f} %")
    theory = [
        cri(_train(station), _train(other))
        for other in measurement.stations
        if other.gri_us == gri_us
    ]
    return between(
        min(found.low, sum(one.min_percent for one in theory)),
        max(found.high, sum(one.max_percent for one in theory)),
        f"{found.value:.2f} % in the {pair.span_s:.3g} s captured; the interval covers a whole "
        f"period of {period_us(station.gri_us, gri_us) * 1e-6:.4g} s by theory",
    ).advising("capture a whole period")


def _train(station: StationResult) -> Train:
    return Train(station.gri_us, tuple(SLOTS_US[: station.pulses_per_group]))
