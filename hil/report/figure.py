"""Figures in the reports' style, as data URIs, so that a page stays one offline file."""

import base64
import io
import warnings
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec

import matplotlib
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

P = ParamSpec("P")

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLORS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6b4c9a", "#8c6d31")
INK = "#1c2733"
MUTED = "#66727f"
RULE = "#dde2e8"
OUTCOME_COLORS = {"pass": "#17754a", "fail": "#b3261e", "inconclusive": "#9a6400"}

STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=COLORS),
    "axes.edgecolor": MUTED,
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.labelcolor": INK,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 9.5,
    "font.size": 9,
    "grid.color": RULE,
    "grid.linewidth": 0.6,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "svg.fonttype": "none",
    "svg.hashsalt": "hil",
    "text.color": INK,
    "text.parse_math": False,  # a "$" in a station's name is a dollar sign
    "xtick.color": MUTED,
    "ytick.color": MUTED,
}


def new_figure(height_in: float = 3.0, width_in: float = 9.0) -> Figure:
    """An empty figure; the default width fills the page."""
    return Figure(figsize=(width_in, height_in), layout="constrained")


def embedded(draw: Callable[P, Figure]) -> Callable[P, str]:
    """Makes a function that draws a figure return it as an SVG data URI, in the house style."""

    @wraps(draw)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> str:
        image = io.BytesIO()
        with matplotlib.rc_context(STYLE), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser draws the text
            draw(*args, **kwargs).savefig(image, format="svg", dpi=150, metadata={"Date": None})
        return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()

    return wrapper
