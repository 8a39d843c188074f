"""GRIs and chains as arguments, numbers within a range, and figures as files."""

import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from drivers.errors import InputError
from hil.report.outputs import refuse_overwrite

if TYPE_CHECKING:
    from hil.gri.neighbours import Neighbour

MAX_GRIS = 32
MAX_BASELINE_KM = 10_000

WidthOption = Annotated[float, typer.Option("--width", metavar="US", help="Pulse width in µs.")]
WholeChainsOption = Annotated[
    bool,
    typer.Option(
        "--whole-chains",
        help="Count every station of a named chain, at its emission delay, not one master.",
    ),
]


def within(flag: str, value: float | None, low: float, high: float = math.inf) -> None:
    """Refuses NaN too, which passes typer's own range check."""
    if value is not None and not low <= value <= high:
        allowed = f"{low:g} or more" if high == math.inf else f"{low:g} to {high:g}"
        raise InputError(f"{flag} {value:g} is out of range: give {allowed}")


def neighbour(text: str, width_us: float = 320.0, whole_chains: bool = False) -> "Neighbour":
    from hil.gri import neighbours

    try:
        return neighbours.neighbour(text, width_us, whole_chains)
    except ValueError as error:
        raise InputError(str(error)) from None


def neighbours(texts: Iterable[str], width_us: float, whole_chains: bool) -> list["Neighbour"]:
    """Each text is a GRI or a chain's name, or several with commas or slashes between."""
    parts = [part for text in texts for part in re.split("[,/]", text.strip(", "))]
    if len(parts) > MAX_GRIS:
        raise InputError(f"{len(parts)} GRIs are past the limit of {MAX_GRIS}")
    found = [neighbour(part, width_us, whole_chains) for part in parts]
    gris_us = [one.train.gri_us for one in found]
    for gri_us in gris_us:
        if gris_us.count(gri_us) > 1:
            raise InputError(f"GRI {gri_us} is given twice; stations on one GRI are one chain")
    return found


def check_figure_path(flag: str, path: Path | None, force: bool) -> None:
    if path is not None:
        if path.suffix.lower() not in (".png", ".svg", ".pdf"):
            raise InputError(f"{flag} {path}: give a name that ends in .png, .svg or .pdf")
        refuse_overwrite(path, force)


def run_in_words(groups_in_a_row: float) -> str:
    return "all" if math.isinf(groups_in_a_row) else f"{groups_in_a_row:.0f}"


def run_in_json(groups_in_a_row: float) -> int | None:
    """null where every group is hit."""
    return None if math.isinf(groups_in_a_row) else int(groups_in_a_row)
