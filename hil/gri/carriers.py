"""Other LF transmitters. A carrier on one of a GRI's spectral lines does not average out."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from drivers.errors import InputError
from drivers.files.text import read_text
from hil.gri.rates import line_distance_hz

MAX_CARRIERS = 1000
_BAND_KHZ = (10, 500)
_APART = r"""\s,;"'|"""
_FREQUENCY = re.compile(
    rf"(?<![^{_APART}])"
    r"(\d{1,3},\d{1,3}|\d+(?:\.\d*)?(?:e\+?\d\d?)?)"  # a decimal comma only in kHz
    rf"\s*(khz|hz|k)?(?![^{_APART}])",
    re.IGNORECASE,
)
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*")  # not a spreadsheet's #N/A or #REF!


@dataclass(frozen=True)
class Carrier:
    frequency_hz: float
    name: str = ""


@dataclass(frozen=True, order=True)
class CarrierHit:
    gri_us: int
    carrier_hz: float
    name: str
    distance_hz: float  # to the nearest line


def carrier_hits(
    gris_us: Iterable[int], carriers: tuple[Carrier, ...], margin_hz: float
) -> list[CarrierHit]:
    return [
        CarrierHit(gri_us, carrier.frequency_hz, carrier.name, distance_hz)
        for gri_us in gris_us
        for carrier in carriers
        if (distance_hz := float(line_distance_hz(gri_us, carrier.frequency_hz))) <= margin_hz
    ]


def parse_carrier(text: str) -> Carrier:
    """One frequency and perhaps a name. Within the LF band, Hz and kHz cannot be confused."""
    text = unicodedata.normalize("NFKC", text)  # full-width digits and commas
    found = list(_FREQUENCY.finditer(text))
    found = [each for each in found if each[2]] or found
    if len(found) != 1:
        raise ValueError(
            f"{text[:60]!r} has {'more than one' if found else 'no'} number that could be the "
            "frequency; write one with its unit, such as '77.5 kHz DCF77'"
        )
    number, unit = float(found[0][1].replace(",", ".")), (found[0][2] or "").lower()
    in_khz = unit.startswith("k") or (not unit and number < 1000)
    frequency_hz = round(number * 1e3, 6) if in_khz else number
    if not _BAND_KHZ[0] <= frequency_hz / 1e3 <= _BAND_KHZ[1]:
        raise ValueError(
            f"{frequency_hz:g} Hz is not an LF carrier; give {_BAND_KHZ[0]} to {_BAND_KHZ[1]} kHz"
        )
    name = text[: found[0].start()] + " " + text[found[0].end() :]
    return Carrier(frequency_hz, " ".join(re.sub(r'[,;"|\x00-\x1f]', " ", name).split())[:60])


def read_carriers(path: Path) -> list[Carrier]:
    """One carrier a line. Comments, empty rows and headings without digits are skipped."""
    lines = (_COMMENT.sub("", line) for line in read_text(path, 2**18).split("\n"))
    rows = [
        (number, line.strip())
        for number, line in enumerate(lines, 1)
        if re.search(r"\w", line) and not line.lower().startswith("sep=")
    ]
    while rows and not re.search(r"\d", rows[0][1]):
        del rows[0]
    if not 0 < len(rows) <= MAX_CARRIERS:
        raise InputError(
            f"{path}: holds {len(rows)} carriers; give 1 to {MAX_CARRIERS}, one a line"
        )
    carriers = []
    for number, line in rows:
        try:
            carriers.append(parse_carrier(line))
        except ValueError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
    return carriers
