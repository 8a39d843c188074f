"""From a stream of samples to its measurements, in one pass."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from drivers.base import Samples, Source
from hil.analysis.estimation.shape import CYCLE_BANDWIDTH_HZ
from hil.analysis.frontend import centre
from hil.analysis.frontend.blocks import baseband_blocks, segments
from hil.analysis.measurement import MIN_GROUPS, Measurement, Progress, Segment, Settings, Traces
from hil.analysis.metrics.combine import combine
from hil.analysis.segment import SegmentAnalysis
from waveforms.pulse import MAX_GRI_US
from waveforms.resample import room_hz


def _keeping(chunks: Iterator[Samples], head: list[Samples]) -> Iterator[Samples]:
    """Passes the chunks on, and keeps their first samples in `head`."""
    room = centre.MAX_SAMPLES
    for chunk in chunks:
        if room > 0:
            head.append(chunk[:room])
            room -= len(chunk)
        yield chunk


def analyze(
    source: Source,
    settings: Settings,
    observer: Callable[[Progress], None] | None = None,
) -> Measurement:
    """Each unbroken segment is measured on its own, and the segments are combined."""
    measured: list[tuple[Segment, Traces]] = []
    notes: list[str] = []
    for chunks in segments(source):
        info = replace(source.info, unusable_s=0.0) if measured else source.info
        bandwidth_hz = 2 * room_hz(info.rate_hz, info.center_hz, info.is_complex)
        bandwidth_hz = min(bandwidth_hz, info.bandwidth_hz or bandwidth_hz)
        analysis, head = SegmentAnalysis(settings, bandwidth_hz, info), list[Samples]()
        earlier_s = sum(segment.duration_s for segment, _ in measured)
        for block in baseband_blocks(_keeping(chunks, head), info):
            progress = analysis.add(block, len(measured), earlier_s)
            if observer:
                observer(progress)
        segment, traces, own_notes = analysis.finish(np.concatenate(head))
        measured.append((segment, traces))
        notes += own_notes
        found_us = {*settings.expected_gris_us, *(station.gri_us for station in segment.stations)}
        settings = replace(settings, expected_gris_us=tuple(sorted(found_us)))
        if segment.stations and bandwidth_hz < CYCLE_BANDWIDTH_HZ:
            notes.append(
                f"A bandwidth of {bandwidth_hz / 1e3:.3g} kHz is too small to identify the carrier "
                "cycle: arrivals come from the whole envelope, sky wave included."
            )
    if short := sum(segment.duration_s * 1e6 < MIN_GROUPS * MAX_GRI_US for segment, _ in measured):
        notes.append(
            f"{short} of {len(measured)} segments of the capture last under 0.3 s. A station "
            f"with fewer than {MIN_GROUPS} groups in a segment may be missed there."
        )
    weak = {s.gri_us for segment, _ in measured for s in segment.stations if s.timing == "tracked"}
    if weak:
        notes.append(
            f"Stations with GRI {', '.join(map(str, sorted(weak)))} µs are too weak to decide "
            "single pulses. Their tracked timing stands in, so a missing pulse there goes unseen."
        )
    return combine(measured, list(dict.fromkeys(notes)))
