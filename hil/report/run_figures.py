"""The figures of a run's report. A chain keeps one colour throughout."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from hil.analysis.measurement import Collision, Floats, Traces
from hil.report.figure import COLORS, INK, MUTED, OUTCOME_COLORS, embedded, new_figure
from hil.result import Result, StationResult
from waveforms.eurofix import FRAME_GROUPS
from waveforms.pulse import envelope

Colors = Mapping[int, str]

MAX_PANELS = 12
_LEGEND_CHARACTERS = 125  # across the page
_MAX_SECONDS, _MAX_GROUPS = 200, 3000  # drawn one by one; more would merge into a band
_INTERVALS = 80
_TROUBLE = OUTCOME_COLORS["fail"]
_DASHES = ("-", "--", ":", "-.")


def chain_colors(stations: Sequence[StationResult]) -> dict[int, str]:
    gris_us = sorted({station.gri_us for station in stations})
    return dict(zip(gris_us, itertools.cycle(COLORS), strict=False))


def lost_frames_s(station: StationResult, duration_s: float) -> list[tuple[float, float]]:
    """The stretches, a frame long or more, in which a Eurofix station delivered no frame."""
    if not station.data_channel:
        return []
    frame_s = FRAME_GROUPS * station.gri_us / 1e6
    starts_s = [frame.starts_s for frame in station.eurofix]
    gaps = zip([0.0, *(s + frame_s for s in starts_s)], [*starts_s, duration_s], strict=True)
    # The frames that the capture's ends cut are not lost.
    return [
        (low, high)
        for low, high in gaps
        if high - low > frame_s * (1.02 if low == 0 or high == duration_s else 0.5)
    ]


def _panels(count: int, height_in: float, duration_s: float) -> tuple[Figure, list[Axes]]:
    figure = new_figure(0.7 + height_in * count)
    panels = list(figure.subplots(count, sharex=True, squeeze=False)[:, 0])
    panels[-1].set(xlabel="Time in the capture, s", xlim=(0, duration_s))
    figure.align_ylabels(panels)
    return figure, panels


def _extremes(at_s: Floats, values: Floats) -> tuple[Floats, Floats, Floats]:
    """The middle, the least and the greatest value of each of a few intervals."""
    starts = np.linspace(0, len(at_s), _INTERVALS, endpoint=False).astype(np.intp)
    middles_s = (at_s[starts] + np.append(at_s[starts[1:]], at_s[-1])) / 2
    return middles_s, np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)


def _legend(figure: Figure) -> None:
    entries = {
        name: handle
        for axes in figure.axes
        for handle, name in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        names = sorted(entries)
        handles = [entries[name] for name in names]
        columns = min(len(names), _LEGEND_CHARACTERS // (max(map(len, names)) + 8))
        figure.legend(handles, names, loc="outside upper right", ncols=columns)


def _mark_events(axes: Axes, stations: Sequence[StationResult]) -> None:
    for kind, marker, name in (("loss", "v", "loss of lock"), ("cycle_slip", "x", "cycle slip")):
        at_s = [event.at_s for s in stations for event in s.lock.events if event.kind == kind]
        if at_s:
            top = axes.get_xaxis_transform()
            axes.plot(at_s, [0.93] * len(at_s), marker, color=_TROUBLE, transform=top, label=name)


@embedded
def collision(seen: Collision, colors: Colors, width_us: float, unit: str) -> Figure:
    figure = new_figure(3.3)
    axes, windows = figure.subplots(2, sharex=True, height_ratios=(4, 1))
    zero_us = seen.time_us[0]
    time_us = seen.time_us - zero_us
    axes.plot(time_us, seen.envelope, ".-", color=INK, markersize=3, label="captured", zorder=3)
    for row, (gri_us, fitted) in enumerate(seen.fitted.items()):
        color = colors[gri_us]
        axes.fill_between(time_us, fitted, color=color, alpha=0.3, lw=0, label=f"{gri_us}, fitted")
        spans = [(start_us - zero_us, width_us) for start_us in seen.starts_us[gri_us]]
        windows.broken_barh(spans, (row - 0.35, 0.7), color=color)
    for one, other in itertools.combinations(seen.starts_us.values(), 2):
        for a, b in itertools.product(one - zero_us, other - zero_us):
            if abs(a - b) < width_us:
                windows.axvspan(max(a, b), min(a, b) + width_us, color=INK, alpha=0.15, lw=0)
    axes.set(ylabel=f"Envelope, {unit}", xlim=(0, time_us[-1]), ylim=(0, None))
    axes.legend(loc="upper right")
    windows.set_yticks(range(len(seen.fitted)), [str(gri_us) for gri_us in seen.fitted])
    windows.set_xlabel(f"Time after {zero_us / 1e6:.6f} s, µs")
    windows.grid(False)
    return figure


@embedded
def overlap_over_time(traces: Traces, result: Result, colors: Colors, duration_s: float) -> Figure:
    means = {(p.tracked_gri_us, p.interferer_gri_us): p.measured_percent for p in result.pairs}
    tracked = sorted({gri_us for gri_us, _ in traces.overlap})[:MAX_PANELS]
    figure, panels = _panels(len(tracked), 1.15, duration_s)
    top = max(float(np.nanmax(percent, initial=1)) for _, percent in traces.overlap.values())
    for axes, gri_us in zip(panels, tracked, strict=True):
        for (own_us, other_us), (at_s, percent) in traces.overlap.items():
            if own_us == gri_us:
                style: dict[str, Any] = {"color": colors[other_us], "label": f"by {other_us}"}
                if len(at_s) > _MAX_SECONDS:
                    at_s, _, percent = _extremes(at_s, percent)
                    axes.axhline(means[own_us, other_us], color=colors[other_us], ls=":")
                axes.plot(at_s, percent, marker="." * (len(at_s) < 20), **style)
        own = [station for station in result.stations if station.gri_us == gri_us]
        if lost := [(a, b - a) for station in own for a, b in lost_frames_s(station, duration_s)]:
            axes.broken_barh(lost, (0, 1.2 * top), color=_TROUBLE, alpha=0.18, label="frames lost")
        _mark_events(axes, own)
        axes.set(title=f"GRI {gri_us}", ylabel="%", ylim=(0, 1.2 * top))
    _legend(figure)
    return figure


@embedded
def arrival_over_time(
    traces: Traces, stations: Sequence[StationResult], colors: Colors, duration_s: float
) -> Figure:
    curves = zip(stations, traces.toa, strict=True)
    shown = [(s, curve) for s, curve in curves if s.lock.time_to_lock_s is not None][:MAX_PANELS]
    figure, panels = _panels(len(shown), 0.95, duration_s)
    for axes, (station, (at_s, toa_ns)) in zip(panels, shown, strict=True):
        color, dense = colors[station.gri_us], len(at_s) > _MAX_GROUPS
        axes.plot(at_s, toa_ns, color=color, alpha=0.5 if dense else 1, lw=1.8, rasterized=dense)
        if computed := traces.computed_toa.get(station.name or ""):
            middles_s, *lines = _extremes(*computed) if dense else computed
            name = "computed, range" if dense else "computed"
            axes.plot(middles_s, np.transpose(lines), color=INK, lw=0.6, label=name)
        _mark_events(axes, [station])
        axes.set(title=station.label, ylabel="ns")
    _legend(figure)
    return figure


def _styles(stations: Sequence[StationResult], colors: Colors) -> list[dict[str, str]]:
    """Stations of one chain share its colour and differ in their dashes."""
    dashes = {gri_us: itertools.cycle(_DASHES) for gri_us in colors}
    return [
        # A label that begins with an underscore would be left out of the legend.
        {
            "color": colors[s.gri_us],
            "linestyle": next(dashes[s.gri_us]),
            "label": f" {s.label[:28]}",
        }
        for s in stations
    ]


@embedded
def stability(stations: Sequence[StationResult], colors: Colors) -> Figure:
    figure = new_figure(3.1)
    styled = zip(stations, _styles(stations, colors), strict=True)
    shown = [(station, style) for station, style in styled if station.lock.stability][:MAX_PANELS]
    curves = (("tdev_ns", "TDEV, ns"), ("mtie_ns", "MTIE, ns"), ("adev", "ADEV"))
    for axes, (field, title) in zip(figure.subplots(1, 3), curves, strict=True):
        for station, style in shown:
            points = [(p.tau_s, getattr(p, field)) for p in station.lock.stability]
            if points := [point for point in points if point[1] > 0]:
                axes.loglog(*zip(*points, strict=True), marker=".", **style)
        axes.set(title=title, xlabel="τ, s")
        low, high = axes.get_ylim()
        if 0 < high < 300 * low:
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter("")
    _legend(figure)
    return figure


@embedded
def signal(
    pulses: Sequence[tuple[Floats, Floats]],
    spectrum: tuple[Floats, Floats],
    stations: Sequence[StationResult],
    colors: Colors,
    unit: str,
) -> Figure:
    figure = new_figure(3.2)
    panels = list(figure.subplots(1, 1 + bool(pulses), squeeze=False)[0])
    panels[0].axvspan(90, 110, color=MUTED, alpha=0.1, lw=0)
    panels[0].plot(spectrum[0] / 1e3, spectrum[1], color=INK, lw=0.8)
    panels[0].margins(x=0)
    panels[0].set(title="Spectrum", xlabel="Frequency, kHz", ylabel=f"dB {unit}²/Hz")
    if pulses:
        axes, ideal_us = panels[1], np.arange(-50.0, 500.0, 2)
        axes.fill_between(ideal_us, envelope(ideal_us), color=MUTED, alpha=0.2, lw=0)
        for (time_us, shape), style in zip(
            pulses[:MAX_PANELS], _styles(stations, colors), strict=False
        ):
            axes.plot(time_us, shape, **style)
        axes.set(title="Averaged pulses", xlabel="Time, µs", ylabel="Envelope", xlim=(-50, 500))
    _legend(figure)
    return figure
