"""A campaign's figures."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator

from hil.campaign.grid import Point
from hil.campaign.rows import Row, grouped
from hil.formatting import number
from hil.gri.cri import Train, cri
from hil.report.figure import COLORS, INK, MUTED, embedded, new_figure
from waveforms.schedule import pulses
from waveforms.station import as_planned

_MAX_LABELS = 21  # across the page, or down a panel
_MITIGATIONS = {"none": "no mitigation", "blank": "blanking", "cancel": "cancelling"}

Case = list[tuple[Point, Row]]


@dataclass(frozen=True)
class Quantity:
    label: str
    of: Callable[[Row], float | None]
    colors: str  # dark is bad
    percent: bool = True


HELD = Quantity("Points that held lock, %", lambda row: row.held_lock, "OrRd_r")
LOCK = Quantity("Time in lock, %", lambda row: row.lock_fraction, "OrRd_r")
FRAME_LOSS = Quantity("Frames lost, %", lambda row: row.frame_error_rate, "OrRd")
SCATTER = Quantity(
    "Arrival-time scatter, ns",
    lambda row: None if row.held_lock is False else row.toa_std_ns,  # slips would set the scale
    "PuBu",
    percent=False,
)


@dataclass(frozen=True)
class Axis:
    """A side of a map. Without `order`, its values come in the grid's order."""

    label: str
    of: Callable[[Row], Any]
    text: Callable[[Any], str] = number
    order: Callable[[Any], float] = lambda value: 0

    def values(self, rows: Sequence[Row]) -> list[Any]:
        return sorted(dict.fromkeys(map(self.of, rows)), key=self.order)


AXES = [  # the first that is swept goes across
    Axis("SIR, dB", lambda row: row.sir_db, order=lambda sir_db: -(sir_db or 0)),
    Axis("Offset, µs", lambda row: row.offset_us, order=float),
]
RECEIVER = Axis(
    "",
    lambda row: (row.mitigation, row.snr_db),
    lambda both: _MITIGATIONS[both[0]] + f", SNR {number(both[1])} dB" * (both[1] is not None),
    lambda both: -(both[1] or 0),
)


@embedded
def condition_map(rows: Sequence[Row], quantity: Quantity, across: Axis, down: Axis) -> Figure:
    """A panel for each GRI set; a cell is the mean over whatever else was swept."""
    columns, lines = across.values(rows), down.values(rows)
    maps = {}
    for name, members in grouped(rows, lambda row: row.gri_set).items():
        maps[name] = np.full((len(lines), len(columns)), np.nan)
        for (line, column), cell in grouped(members, lambda r: (down.of(r), across.of(r))).items():
            if known := [value for row in cell if (value := quantity.of(row)) is not None]:
                mean = fmean(known) * (100 if quantity.percent else 1)
                maps[name][lines.index(line), columns.index(column)] = mean
    norm = Normalize(0, 100)
    if not quantity.percent:
        low, high = np.nanmin([*maps.values()]), np.nanmax([*maps.values()])
        norm = LogNorm(max(low, 0.01), max(high, 10 * low, 0.1), clip=True)

    figure, panels = _panels(len(maps), 0.9 + 0.3 * min(max(len(lines), 3), _MAX_LABELS))
    wide = _across(len(panels))
    for axes, (name, values) in zip(panels, maps.items(), strict=True):
        image = axes.imshow(
            values, cmap=quantity.colors, norm=norm, aspect="auto", interpolation="none"
        )
        axes.set(title=_short(name), xlabel=across.label, ylabel=down.label)
        axes.grid(False)
        axes.set_xticks(*_thinned([*map(across.text, columns)], _MAX_LABELS // wide))
        axes.set_yticks(*_thinned([*map(down.text, lines)], _MAX_LABELS))
        if len(columns) <= _MAX_LABELS // wide + 1 and len(lines) <= _MAX_LABELS:
            for (y, x), value in np.ndenumerate(values):
                dark = math.isfinite(value) and sum(image.cmap(norm(value))[:3]) < 1.6
                text = _cell(value, quantity.percent)
                axes.text(x, y, text, ha="center", va="center", size=7.5, c="w" if dark else INK)
    bar = figure.colorbar(image, ax=panels, label=quantity.label, aspect=12 * len(panels[::wide]))
    if not quantity.percent:
        bar.ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    bar.ax.yaxis.set_major_formatter("{x:g}")
    bar.ax.minorticks_off()
    return figure


@embedded
def overlap_over_offset(cases: Sequence[Case]) -> Figure:
    """A panel for each case: the points of one GRI set and tracked station."""
    figure, panels = _panels(len(cases), 2.7)
    for axes, case in zip(panels, cases, strict=True):
        point, _ = case[0]
        offsets_us = [row.offset_us for _, row in case]
        dense_us = np.union1d(offsets_us, np.linspace(min(offsets_us), max(offsets_us), 400))
        trains = _trains(point)
        tracked = trains.pop(point.station.gri_us)
        for index, (gri_us, train) in enumerate(trains.items()):
            color, theory = COLORS[index % len(COLORS)], cri(tracked, train)
            curve = [theory.at(offset_us - point.offset_us) for offset_us in dense_us]
            axes.plot(dense_us, curve, color=color, linewidth=0.8, label=str(gri_us))
            found = [
                (
                    row.offset_us,
                    pair.computed_percent,
                    pair.measured_percent,
                    pair.uncertainty_percent,
                )
                for _, row in case
                for pair in row.pairs
                if pair.interferer_gri_us == gri_us
            ]
            x, computed, measured, uncertainty = np.reshape(found, (-1, 4)).T
            axes.plot(x, computed, "o", color=color, markerfacecolor="none", markersize=7)
            axes.errorbar(x, measured, uncertainty, fmt=".", color=color, markersize=5)
        axes.set(title=f"{_short(point.gri_set)}: on {_short(point.tracked)}")
        axes.set(xlabel="Offset, µs", ylabel="Overlap, %")
        axes.margins(y=0.25)
        axes.legend(ncols=3, loc="upper center", fontsize=7.5, handlelength=1, columnspacing=1)
    keys = {
        "measured": Line2D([], [], color=MUTED, marker=".", linestyle=""),
        "computed for the capture": Line2D(
            [], [], color=MUTED, marker="o", linestyle="", markerfacecolor="none"
        ),
        "computed for a whole cross-rate period": Line2D([], [], color=MUTED, linewidth=0.8),
    }
    figure.legend(list(keys.values()), list(keys), loc="outside lower center", ncols=3)
    return figure


def _trains(point: Point) -> dict[int, Train]:
    """Each rate's complete groups, without blink or blanking."""
    slots: dict[int, list[float]] = {}
    for station in as_planned(point.stations):
        whole = replace(station, blink=False, dual_rate=None, eurofix=None)
        slots.setdefault(station.gri_us, []).extend(pulses([whole], 0, whole.gri_us)[0].start_us)
    width_us = point.config.analysis.pulse_width_us
    return {gri_us: Train(gri_us, tuple(starts), width_us) for gri_us, starts in slots.items()}


def _across(count: int) -> int:
    return 2 if count == 4 else min(count, 3)


def _panels(count: int, height_in: float) -> tuple[Figure, list[Axes]]:
    across = _across(count)
    down = -(-count // across)
    figure = new_figure(height_in * down)
    grid = figure.subplots(down, across, sharey=True, squeeze=False).ravel().tolist()
    for spare in grid[count:]:
        spare.remove()
    for index, axes in enumerate(grid[:count]):
        axes.yaxis.label.set_visible(index % across == 0)
    return figure, grid[:count]


def _thinned(labels: list[str], most: int) -> tuple[range, list[str]]:
    step = -(-len(labels) // most)
    return range(0, len(labels), step), labels[::step]


def _cell(value: float, percent: bool) -> str:
    """100 and 0 are kept for all and none."""
    if percent and 0 < value < 100:
        value = min(max(value, 1), 99)
    return number(value, 0 if percent or value >= 10 else 1)


def _short(name: str) -> str:
    return name if len(name) <= 24 else name[:23] + "…"
