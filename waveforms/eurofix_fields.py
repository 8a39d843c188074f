"""The fields of a Eurofix data word. Each is given as (first bit, width), from bit 0."""

from datetime import datetime, timedelta
from typing import Literal

UTC_TYPE = 6
IDENTITY_TYPE = 4
LEAP_SECONDS = 27  # Loran time less UTC, which is what stations send; TAI − UTC is 10 more

_NAMES = {
    1: "DGPS",
    2: "DGLONASS",
    IDENTITY_TYPE: "station identity",
    5: "text",
    UTC_TYPE: "UTC",
    10: "position corrections",
    13: "timing corrections",
}
_TYPE = (0, 4)
_SUBTYPE, _TIME_IN_HOUR = (4, 2), (6, 29)
_HOUR_OF_YEAR, _YEAR = (35, 14), (49, 6)
_FINE_TIME, _LEAP_SECONDS, _LEAP_CHANGE = (35, 10), (45, 9), (54, 2)
_STATION, _HEALTH, _SYSTEM, _ROLE = (4, 10), (14, 3), (17, 2), (19, 3)
_COORDINATE, _DEGREES = (22, 2), (24, 32)
_COORDINATES = {1: "latitude_deg", 2: "longitude_deg"}
_ELORAN = 1

Field = tuple[int, int]


def utc_word(
    next_frame: datetime,
    subtype: Literal[1, 2] = 1,
    *,
    fine_ns: int = 0,
    leap_seconds: int = LEAP_SECONDS,
) -> int:
    """The UTC of the next frame's first pulse, cut to 10 µs.

    Subtype 1 adds the date (2000 to 2063); subtype 2 the time beyond the cut, and leap seconds.
    """
    new_year = datetime(next_frame.year, 1, 1, tzinfo=next_frame.tzinfo)
    hour, rest = divmod(next_frame - new_year, timedelta(hours=1))
    fields = {_TYPE: UTC_TYPE, _SUBTYPE: subtype, _TIME_IN_HOUR: rest // timedelta(microseconds=10)}
    if subtype == 1:
        return _pack(fields | {_HOUR_OF_YEAR: hour, _YEAR: next_frame.year - 2000})
    return _pack(fields | {_FINE_TIME: fine_ns // 10, _LEAP_SECONDS: leap_seconds})


def identity_word(
    station_id: int,
    coordinate: Literal["latitude", "longitude"],
    degrees: float,
    *,
    role: int = 0,
    health: int = 0,
) -> int:
    """An eLoran station's number with one of its coordinates. Role 2 is secondary W, 4 is Y."""
    return _pack(
        {
            _TYPE: IDENTITY_TYPE,
            _STATION: station_id,
            _HEALTH: health,
            _SYSTEM: _ELORAN,
            _ROLE: role,
            _COORDINATE: 1 if coordinate == "latitude" else 2,
            _DEGREES: round(degrees * 1e7),
        }
    )


def describe(data: int) -> dict[str, float | int | str]:
    """The type of any word, and the fields of a UTC or station-identity message."""

    def get(field: Field, signed: bool = False) -> int:
        first, width = field
        value = data >> first & (1 << width) - 1
        return value - (1 << width) if signed and value >> width - 1 else value

    kind = get(_TYPE)
    fields: dict[str, float | int | str] = {"type": kind, "message": _NAMES.get(kind, "unknown")}
    if kind == UTC_TYPE:
        fields |= {"subtype": get(_SUBTYPE), "seconds_in_hour": get(_TIME_IN_HOUR) / 1e5}
        if get(_SUBTYPE) == 1:
            year, hour = 2000 + get(_YEAR), get(_HOUR_OF_YEAR)
            utc = datetime(year, 1, 1) + timedelta(hours=hour, microseconds=10 * get(_TIME_IN_HOUR))
            fields |= {"year": year, "hour_of_year": hour}
            fields["utc"] = utc.isoformat(timespec="microseconds") + "Z"
        elif get(_SUBTYPE) == 2:
            fields["fine_time_ns"] = 10 * get(_FINE_TIME)
            fields["leap_seconds"] = get(_LEAP_SECONDS, signed=True)
            fields["leap_change"] = get(_LEAP_CHANGE)
    elif kind == IDENTITY_TYPE:
        fields |= {"station_id": get(_STATION), "health": get(_HEALTH)}
        fields |= {"system": get(_SYSTEM), "role": get(_ROLE)}
        if get(_COORDINATE) in _COORDINATES:
            fields[_COORDINATES[get(_COORDINATE)]] = get(_DEGREES, signed=True) / 1e7
    return fields


def _pack(fields: dict[Field, int]) -> int:
    word = 0
    for (first, width), value in fields.items():
        signed = (first, width) in (_DEGREES, _LEAP_SECONDS)
        low = -(1 << width - 1) if signed else 0
        if not low <= value < low + (1 << width):
            raise ValueError(f"{value} does not fit the {width} bits from bit {first}")
        word |= value % (1 << width) << first
    return word
