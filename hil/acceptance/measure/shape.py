"""The limits on the leading edge, each at its worst place and time."""

import math
from dataclasses import replace

import numpy as np

from hil.acceptance.limits import CROSSING_KEYS
from hil.acceptance.measure.converter import Bias
from hil.acceptance.measure.estimate import Estimate, Floats, either
from hil.acceptance.measure.half_cycles import FITTED
from hil.acceptance.measure.leading_edge import CROSSINGS_US, SZC, LeadingEdges
from hil.acceptance.measure.worst import Readings, Timeline, extremes, largest
from hil.config.accept import AcceptSettings
from waveforms.pulse import CYCLE_US, SZC_US

# A narrow band attenuates the faults that these measure.
SHARP = (
    "half_cycle_ensemble", "half_cycles_1_8", "half_cycles_9_13", *CROSSING_KEYS.values(),
    "zero_crossing_symmetry",
)  # fmt: skip
_PEAK = "say which peak your standard means with --peak"


def judge_shape(
    edges: LeadingEdges, timeline: Timeline, bias: Bias, settings: AcceptSettings
) -> dict[str, Estimate]:
    """By the key of the limit. Each interval covers every definition of the peak in `edges`."""
    by_peak = []
    for shape, common in zip(edges.shapes, edges.common, strict=True):
        errors = _with_bound(shape.errors, common[2:])
        ensemble = _with_bound(shape.ensemble, math.sqrt(np.mean(common[2 : 2 + FITTED] ** 2)))
        ecd = _with_bound(shape.ecd_us, math.hypot(common[1], settings.instrument.ecd_us))
        by_peak.append(
            {
                "ecd": extremes(ecd, timeline),
                "half_cycle_ensemble": largest(ensemble, timeline),
                "half_cycles_1_8": largest(_some(errors, slice(FITTED)), timeline),
                "half_cycles_9_13": largest(_some(errors, slice(FITTED, None)), timeline),
            }
        )
    values = {key: either(*(own[key] for own in by_peak)) for key in by_peak[0]}
    if not settings.peak:
        for key, crest in by_peak[0].items():
            if abs(crest.value - by_peak[1][key].value) > crest.uncertainty / 2:
                values[key] = values[key].advising(_PEAK)
        by_us = edges.ecd_by_first_eight_us
        eight = by_peak[-1]["ecd"].changed(lambda e: replace(e, value=e.value + by_us))
        values["ecd"] = either(values["ecd"], eight)
    values["ecd"] = values["ecd"].changed(_with_polarity_hint)

    from_szc = np.eye(len(CROSSINGS_US)) - np.eye(len(CROSSINGS_US))[SZC]
    for at_us, weights in zip(CROSSINGS_US.tolist(), from_szc, strict=True):
        if at_us in CROSSING_KEYS:
            clock_ns = abs(at_us - SZC_US) * 1e3 * bias.clock
            readings = _with_bound(edges.crossings_ns(weights[None]), clock_ns)
            values[CROSSING_KEYS[at_us]] = extremes(readings, timeline)
    pairs = np.array([from_szc[SZC - apart] + from_szc[SZC + apart] for apart in (1, 2, 3)])
    values["zero_crossing_symmetry"] = largest(edges.crossings_ns(pairs), timeline)
    return values | {key: values[key].understated(bias.band.sharpness) for key in SHARP}


def _with_bound(readings: Readings, bound: Floats | float) -> Readings:
    return replace(readings, bound=np.hypot(readings.bound, bound))


def _some(readings: Readings, features: slice) -> Readings:
    values, sigma, bound = (
        np.asarray(a)[..., features] for a in (readings.values, readings.sigma, readings.bound)
    )
    return Readings(values, sigma, bound, readings.features[features])


def _with_polarity_hint(ecd: Estimate) -> Estimate:
    if abs(ecd.value) <= CYCLE_US / 4 or ecd.span_s or ecd.place:
        return ecd
    other_us = math.remainder(ecd.value + CYCLE_US / 2, CYCLE_US)
    hint = f"if the probe inverts the signal it is {other_us:z.2f} µs: see --polarity"
    return replace(ecd, lowest=None).noting(hint)
