"""From a stream of samples to its measurements, in one pass."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import groupby

from drivers.base import Samples, Source
from hil.analysis.measurement import MIN_GROUPS, Measurement, Part, Progress, Settings, Traces
from hil.analysis.part import PartAnalysis
from hil.analysis.pool import pool
from hil.analysis.shape import CYCLE_BANDWIDTH_HZ
from hil.analysis.stretch import Stretch, stretches
from waveforms.pulse import MAX_GRI_US
from waveforms.resample import room_hz


def _numbered(source: Source) -> Iterator[tuple[int, Samples]]:
    breaks = 0
    for block in source.blocks():
        breaks += block.after_break
        yield breaks, block.samples


def _ahead(stream: Iterator[Stretch]) -> Iterator[Stretch]:
    with ThreadPoolExecutor(1) as reader:
        coming = reader.submit(next, stream, None)
        while stretch := coming.result():
            coming = reader.submit(next, stream, None)
            yield stretch


def analyze(
    source: Source,
    settings: Settings,
    observer: Callable[[Progress], None] | None = None,
    *,
    read_ahead: bool = False,
) -> Measurement:
    """Each unbroken part is measured on its own, and the parts are pooled.

    With `read_ahead`, another thread reads the next stretch while this one is measured.
    """
    measured: list[tuple[Part, Traces]] = []
    notes: list[str] = []
    for _, blocks in groupby(_numbered(source), key=lambda item: item[0]):
        info = source.info
        bandwidth_hz = 2 * room_hz(info.rate_hz, info.center_hz, info.is_complex)
        bandwidth_hz = min(bandwidth_hz, info.bandwidth_hz or bandwidth_hz)
        analysis = PartAnalysis(
            settings, bandwidth_hz, info.phase_referenced or not info.is_complex
        )
        earlier_s = sum(part.duration_s for part, _ in measured)
        stream = stretches((samples for _, samples in blocks), info)
        for stretch in _ahead(stream) if read_ahead else stream:
            progress = analysis.add(stretch, len(measured), earlier_s)
            if observer:
                observer(progress)
        part, traces, own_notes = analysis.finish()
        measured.append((part, traces))
        notes += own_notes
        found_us = {*settings.expected_gris_us, *(station.gri_us for station in part.stations)}
        settings = replace(settings, expected_gris_us=tuple(sorted(found_us)))
        if part.stations and bandwidth_hz < CYCLE_BANDWIDTH_HZ:
            notes.append(
                f"A bandwidth of {bandwidth_hz / 1e3:.3g} kHz is too small to identify the carrier "
                "cycle: arrivals come from the whole envelope, sky wave included."
            )
    if short := sum(part.duration_s * 1e6 < MIN_GROUPS * MAX_GRI_US for part, _ in measured):
        notes.append(
            f"{short} of {len(measured)} unbroken parts of the capture last under 0.3 s. A station "
            f"with fewer than {MIN_GROUPS} groups in a part may be missed there."
        )
    weak = {s.gri_us for part, _ in measured for s in part.stations if s.timing == "tracked"}
    if weak:
        notes.append(
            f"Stations with GRI {', '.join(map(str, sorted(weak)))} µs are too weak to decide "
            "single pulses. Their tracked timing stands in, so a missing pulse there goes unseen."
        )
    return pool(measured, list(dict.fromkeys(notes)))
