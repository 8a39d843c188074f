"""Limit tables: YAML data in which each limit has a unit and a source."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from drivers.errors import InputError
from drivers.files.yaml_file import load_yaml
from drivers.settings import StrictModel, parse, suggest
from hil.config import find

CROSSING_KEYS = {at_us: f"zero_crossing_{at_us}" for at_us in range(5, 65, 5) if at_us != 30}
_OF_PEAK = "of peak"

# The key of each limit, with the name and the unit of its check, in the order of the report.
CHECKS: dict[str, tuple[str, str]] = {
    "gri": ("GRI error", "µs"),
    "phase_code": ("Phase code errors", "pulses"),
    "pulse_count": ("Pulse count errors", "pulses"),
    "pulse_spacing": ("Pulse spacing", "µs"),
    "ecd": ("ECD", "µs"),
    "half_cycle_ensemble": ("Half-cycle peaks 1-8, ensemble", _OF_PEAK),
    "half_cycles_1_8": ("Half-cycle peaks 1-8, individual", _OF_PEAK),
    "half_cycles_9_13": ("Half-cycle peaks 9-13, individual", _OF_PEAK),
    **{key: (f"Zero crossing at {at_us} µs", "ns") for at_us, key in CROSSING_KEYS.items()},
    "zero_crossing_symmetry": ("Zero crossing symmetry", "ns"),
    "late_carrier": ("Carrier frequency after 60 µs", "kHz"),
    "trailing_edge": ("Trailing edge", _OF_PEAK),
    "stray_emission": ("Emission between pulses", _OF_PEAK),
    "pulse_amplitude": ("Pulse-to-pulse amplitude", "%"),
    "group_amplitude": ("Group-to-group amplitude", "%"),
    "pulse_ecd": ("Pulse-to-pulse ECD", "µs"),
    "pulse_timing": ("Pulse-to-pulse timing", "ns"),
    "negative_pulse_offset": ("Timing offset of negative pulses", "ns"),
    "energy_within": ("Spectrum: energy within 90-110 kHz", "%"),
    "energy_below": ("Spectrum: energy below 90 kHz", "%"),
    "energy_above": ("Spectrum: energy above 110 kHz", "%"),
    "missing_pulses": ("Missing pulses", "%"),
    "blanking": ("Blanking errors", "clashes"),
    "emission_delay": ("Emission delay error", "ns"),
    "group_jitter": ("Timing stability, group to group", "ns"),
    "pulse_jitter": ("Timing stability, within groups", "ns"),
    "timing_step": ("Timing stability, largest step", "ns"),
    "eurofix_frames": ("Valid Eurofix frames", "%"),
    "pps_offset": ("Offset from 1 PPS", "ns"),
    "cri": ("CRI", "%"),
}
_MAX_DEPTH = 8
# A file that sets the second key of a pair but not the first gives both a limit: see `_following`.
_FOLLOWS = {"stray_emission": "trailing_edge", "group_amplitude": "pulse_amplitude"}
_LEAST_STRAY = 0.01  # of the peak; on an SZC this moves it by 25 ns, the tightest timing limit


class Limit(StrictModel):
    low: float | None = None
    high: float | None = None
    sustained: float | None = None  # of `stray_emission`: more, if it recurs, prevents a pass
    unit: Annotated[str, Field(max_length=20)]
    source: Annotated[str, Field(min_length=1, max_length=300)]
    confirmed: bool | None = None  # none: as the file says

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        if self.low is None and self.high is None:
            raise ValueError("give low, high or both; or `none` in place of the whole limit")
        if self.low is not None and self.high is not None and self.low > self.high:
            raise ValueError(f"low ({self.low:g}) is above high ({self.high:g})")
        return self


class _File(StrictModel):
    format: Literal[1] = 1
    name: Annotated[str, Field(min_length=1, max_length=120)]
    extends: str | None = None
    confirmed: bool = False
    limits: dict[str, Limit | Literal["none"]]


@dataclass(frozen=True)
class Limits:
    name: str
    table: dict[str, Limit | None]  # None: this table does not ask for the check
    unconfirmed: frozenset[str]  # keys not yet compared with the text of their source

    def high(self, key: str) -> float:
        """0 where there is none."""
        limit = self.table[key]
        return (limit and limit.high) or 0.0


def bundled_name(category: int, dual_rate: bool) -> str:
    return f"category-{category}-{'dual' if dual_rate else 'single'}"


def load_limits(name: str | Path, beside: Path = Path()) -> Limits:
    """A file or a bundled table. It must settle every check, itself or through `extends`."""
    path = find(name, "limits", beside)
    limits = _load(path, _MAX_DEPTH)
    if missing := [key for key in CHECKS if key not in limits.table]:
        raise InputError(
            f"{path}: limits: {', '.join(missing[:5])}{' and more' * (len(missing) > 5)} missing; "
            "give each a limit or `none`, or take the rest from a bundled table with "
            "`extends: category-1-single`"
        )
    return limits


def _load(path: Path, depth: int) -> Limits:
    file = parse(_File, load_yaml(path), path)
    for key, limit in file.limits.items():
        if key not in CHECKS:
            raise InputError(f"{path}: limits.{key[:80]}: unknown key; {suggest(key, CHECKS)}")
        unit = CHECKS[key][1]
        if isinstance(limit, Limit) and _plain(limit.unit) != _plain(unit):
            raise InputError(
                f"{path}: limits.{key}.unit: give this limit in '{unit}', not '{limit.unit}'"
            )
        if isinstance(limit, Limit) and limit.sustained is not None and key != "stray_emission":
            raise InputError(f"{path}: limits.{key}.sustained: only stray_emission has it")
    base = Limits("", {}, frozenset())
    if file.extends and not depth:
        raise InputError(
            f"{path}: extends: goes round in a circle, or over {_MAX_DEPTH} files deep"
        )
    if file.extends:
        base = _load(find(file.extends, "limits", path.parent), depth - 1)
    own = {key: limit if isinstance(limit, Limit) else None for key, limit in file.limits.items()}
    confirmed = {
        key
        for key, limit in own.items()
        if (file.confirmed if not limit or limit.confirmed is None else limit.confirmed)
    }
    for key, model in _FOLLOWS.items():
        if key not in own and model in own:
            followed = own[model]
            own[key] = followed and _following(model, followed)
            confirmed |= {key} if model in confirmed else set()
    return Limits(file.name, base.table | own, (base.unconfirmed | own.keys()) - confirmed)


def _following(key: str, limit: Limit) -> Limit:
    """The default that goes with the limit under this key."""
    update: dict[str, object] = {"source": f"project default, from {CHECKS[key][0].lower()}"}
    if key == "trailing_edge" and limit.high is not None:
        update |= {"high": max(limit.high, _LEAST_STRAY), "sustained": limit.high}
    return limit.model_copy(update=update)


def _plain(unit: str) -> str:
    return unit.strip().casefold().replace("μ", "u")  # casefold makes the micro sign a mu
