"""What `hil map` writes: the page and the table of values."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patheffects import withStroke
from matplotlib.ticker import LogLocator, MaxNLocator

from hil.gri.coverage import MAX_ERROR_NS, MIN_SNR_DB, Coverage
from hil.gri.cri import Floats
from hil.report.csv_text import csv_text
from hil.report.figure import INK, OUTCOME_COLORS, RULE, embedded, new_figure
from hil.report.page import render

_VALUES = "field_dbuv_per_m", "snr_db", "sir_db", "timing_rms_ns"
_TITLE_CHARACTERS = 84  # across a row of small maps
_HALO = [withStroke(linewidth=2.5, foreground="white")]


def map_csv(found: Coverage) -> str:
    def rows() -> Iterator[Sequence[Any]]:
        places = found.latitude_deg.tolist(), found.longitude_deg.tolist()
        for index, one in enumerate(found.stations):
            values = (getattr(found, name)[index].round(2).tolist() for name in _VALUES)
            for row in zip(*places, *values, strict=True):
                yield one.name, one.gri_us, *row

    return csv_text(("station", "gri_us", "latitude_deg", "longitude_deg", *_VALUES), rows())


def map_page(found: Coverage, **context: Any) -> str:
    errors = LogNorm(MAX_ERROR_NS / 500, MAX_ERROR_NS)
    figures = {
        "best": embedded(best_station)(found),
        "error": _each(found, found.timing_rms_ns, "Timing error, rms, ns", "viridis_r", errors),
        "snr": _each(found, found.snr_db, "SNR, dB", "viridis", Normalize(MIN_SNR_DB, 50)),
        "sir": _each(found, found.sir_db.clip(max=99), "SIR, dB", "RdBu", Normalize(-30, 30)),
    }
    limits = {"min_snr_db": MIN_SNR_DB, "max_error_ns": MAX_ERROR_NS}
    return render("map.html", found=found, figures=figures, **limits, **context)


def best_station(found: Coverage) -> Figure:
    """The least timing error at each place, and the borders between the stations that give it."""
    figure = new_figure(float(np.clip(0.6 + 7.4 * _shape(found), 3, 6.5)))
    figure.set_layout_engine("compressed")
    axes, best_ns = figure.subplots(), found.best_ns
    top_ns = np.nanmax(best_ns, initial=1)
    norm = LogNorm(max(np.nanmin(best_ns, initial=top_ns / 2), top_ns / 300), top_ns)
    image = _draw(axes, found, best_ns, "viridis_r", norm)
    bar = figure.colorbar(image, label="Timing error of the best station, rms, ns", shrink=0.8)
    bar.ax.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}")
    bar.ax.minorticks_off()
    r, serving = found.region, np.where(np.isfinite(best_ns), found.best_station, -1)
    grid = np.linspace(r.west, r.east, found.size), np.linspace(r.south, r.north, found.size)
    for index in np.unique(serving)[1:]:
        inside = (serving == index).reshape(found.size, -1)
        axes.contour(*grid, inside, [0.5], colors="white", linewidths=0.6)
    placed = [(one.place, one.name) for one in reversed(found.stations) if one.place]
    places = {place.position: place.name or name for place, name in placed}  # the first at each
    for position, name in places.items():
        _mark(axes, found, position, name, "^", INK)
    if (at := found.worst_place) is not None:
        position = found.latitude_deg[at], found.longitude_deg[at]
        _mark(axes, found, position, "worst served", "X", OUTCOME_COLORS["fail"])
    axes.set(xlabel="Longitude, °E", ylabel="Latitude, °N")
    return figure


@embedded
def _each(found: Coverage, values: Floats, label: str, colors: str, norm: Normalize) -> Figure:
    columns = min(len(found.stations), 6 if _shape(found) > 1.4 else 4)
    rows = math.ceil(len(found.stations) / columns)
    height_in = float(np.clip(7.4 / columns * _shape(found), 0.8, 4))
    figure = new_figure(0.5 + rows * (0.35 + height_in))
    panels = figure.subplots(rows, columns, squeeze=False).ravel()
    for axes, one, own in zip(panels, found.stations, values, strict=False):
        image = _draw(axes, found, own, colors, norm)
        if one.place:
            _mark(axes, found, one.place.position, "", "^", INK)
        axes.set_title(
            textwrap.fill(one.name, _TITLE_CHARACTERS // columns, max_lines=2, placeholder="…")
        )
        axes.label_outer()
    for axes in panels[len(found.stations) - columns : len(found.stations)]:
        axes.tick_params(labelbottom=True)  # the last row may be short
    for axes in panels[len(found.stations) :]:
        axes.remove()
    bar = figure.colorbar(image, ax=figure.axes, label=label, shrink=0.9, aspect=15 + 5 * rows)
    bar.ax.yaxis.set_major_formatter("{x:g}")
    return figure


def _aspect(found: Coverage) -> float:
    """A degree of latitude over one of longitude, in the middle of the region."""
    return 1 / max(math.cos(math.radians(found.region.south + found.region.north) / 2), 0.1)


def _shape(found: Coverage) -> float:
    r = found.region
    return _aspect(found) * (r.north - r.south) / (r.east - r.west)


def _draw(axes: Axes, found: Coverage, values: Floats, colors: str, norm: Normalize) -> AxesImage:
    r = found.region
    x, y = ((b - a) / (2 * found.size - 2) for a, b in ((r.west, r.east), (r.south, r.north)))
    axes.set_facecolor(RULE)
    axes.grid(False)
    axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
    return axes.imshow(
        values.reshape(found.size, -1),
        colors,
        norm,
        aspect=_aspect(found),
        interpolation="none",
        origin="lower",
        extent=(r.west - x, r.east + x, r.south - y, r.north + y),
    )


def _mark(
    axes: Axes, found: Coverage, position: tuple[float, float], name: str, marker: str, color: str
) -> None:
    r, (y, x) = found.region, position
    x += 360 * (x < r.west)
    if r.south <= y <= r.north and x <= r.east:
        axes.plot(x, y, marker, color=color, mec="white", ms=9 if name else 6, clip_on=False)
        right, up = (
            1 if side else -1 for side in (2 * x < r.west + r.east, 2 * y < r.south + r.north)
        )
        axes.annotate(
            name[:24],
            (x, y),
            (6 * right, 8 * up),
            textcoords="offset points",
            ha="left" if right > 0 else "right",
            va="center",
            path_effects=_HALO,
        )
