"""The calibration file. Uncertainties are half-widths of 95 % intervals.

A bench's response at RF is H(f) = gain·exp(−j2πf·delay)·R(f), and `response` tabulates R.
"""

import json
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AwareDatetime, Field, model_validator

from drivers.errors import InputError
from drivers.files.text import read_text
from drivers.settings import StrictModel, parse, without_format

BAND_HZ = (80e3, 120e3)  # always covered; the table reaches further where the bench allows
MAX_FILE_BYTES = 4 << 20

HalfWidth = Annotated[float, Field(ge=0, le=1e9)]


class Estimate(StrictModel):
    value: float
    uncertainty: HalfWidth


class ResponsePoint(StrictModel):
    frequency_hz: Annotated[float, Field(ge=40e3, le=160e3)]
    amplitude_db: Annotated[float, Field(ge=-200, le=200)]
    amplitude_uncertainty_db: Annotated[float, Field(ge=0, le=20)]
    phase_deg: Annotated[float, Field(ge=-1e5, le=1e5)]
    phase_uncertainty_deg: Annotated[float, Field(ge=0, le=180)]


class End(StrictModel):
    """An instrument, with the settings on which its delay, gain and response depend."""

    model: str
    serial: str
    simulated: bool
    rate_hz: float
    center_hz: float
    is_complex: bool
    unit: str
    settings: dict[str, bool | int | float | str] = Field(default_factory=dict)
    detail: str = ""  # such as firmware: a change earns a warning, not a refusal


class Calibration(StrictModel):
    format: Literal[1]
    created: AwareDatetime
    transmitter: End
    receiver: End
    duration_s: float  # of the sounding that was used
    delay_us: Estimate | None  # None where the two ends share no time
    gain_db: Estimate  # at 100 kHz, in the receiver's unit for each of the transmitter's
    clock_ppm: Estimate  # positive where intervals look long to the receiver
    noise_floor_db: Estimate  # one-sided RF density, relative to 1 (receiver's unit)² per Hz
    response: list[ResponsePoint] = Field(min_length=20, max_length=2000)

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        hz = [point.frequency_hz for point in self.response]
        if hz[0] > BAND_HZ[0] or hz[-1] < BAND_HZ[1] or any(a >= b for a, b in pairwise(hz)):
            raise ValueError("response must cover 80 to 120 kHz, in rising frequency")
        if abs(self.gain_db.value) > 200 or (self.delay_us and abs(self.delay_us.value) > 1e7):
            raise ValueError("gain_db must lie within ±200 dB, and delay_us within ±10 s")
        return self


def load(path: str | PathLike[str]) -> Calibration:
    remedy = "`hil calibrate CONFIG --out FILE` writes one"
    if not Path(path).exists():
        raise InputError(f"{path}: no such calibration file; {remedy}")
    text = read_text(Path(path), MAX_FILE_BYTES)
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not a calibration file ({error}); {remedy}") from None
    if not isinstance(data, dict) or not {"format", "response"} & data.keys():
        raise InputError(f"{path}: is not a calibration file; {remedy}")
    others = without_format(data, path, "upgrade eloran-hil, or calibrate again")
    return parse(Calibration, others | ({"format": 1} if "format" in data else {}), path)
