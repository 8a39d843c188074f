"""The `scenario:` section: which stations are on the air, and for how long."""

import itertools
import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, WrapValidator, field_validator, model_validator

from drivers.settings import StrictModel
from hil.config.site import Latitude, Longitude, SiteSettings
from hil.config.site import Name as Name
from waveforms import chains, station
from waveforms.pulse import Code, to_gri_us
from waveforms.schedule import Schedule

MAX_STATIONS = 64
MIN_DURATION_S = 0.5
MAX_DURATION_S = 7 * 86_400.0
# The default duration stays within these, whatever the cross-rate periods.
DEFAULT_DURATION_S = (20.0, 1000.0)


def _gri_us(given: Any, as_integer: Callable[[Any], int]) -> int:
    """A fraction, such as a GRI in ms, is also told what a GRI is."""
    return to_gri_us(given if isinstance(given, float) else as_integer(given))


Gri = Annotated[int, WrapValidator(_gri_us)]
Delay = Annotated[float, Field(ge=-1e9, le=1e9)]
Level = Annotated[float, Field(ge=-100, le=100)]
Seconds = Annotated[float, Field(ge=0, le=MAX_DURATION_S)]


class EurofixSettings(StrictModel):
    station_id: Annotated[int, Field(ge=0, le=1023)] = 0
    latitude_deg: Latitude = 0.0
    longitude_deg: Longitude = 0.0
    words: list[Annotated[str, Field(pattern="^[0-9a-fA-F]{14}$")]] = Field(default=[])

    def build(self) -> station.Eurofix:
        words = tuple(int(word, 16) for word in self.words)
        return station.Eurofix(words, self.station_id, self.latitude_deg, self.longitude_deg)


def _switch(value: Any) -> Any:
    """`true` stands for a section with its defaults, `false` for none."""
    value = {"yes": True, "on": True, "no": False, "off": False}.get(str(value).lower(), value)
    return {} if value is True else None if value is False else value


class BlankingSettings(StrictModel):
    blanking: Literal["priority", "alternate"] = "priority"
    before_us: Annotated[float, Field(ge=0, le=station.MAX_BLANKING_US)] = 900.0
    after_us: Annotated[float, Field(ge=0, le=station.MAX_BLANKING_US)] = 1600.0


class DualRateSettings(BlankingSettings):
    transmitter: Name
    wins: bool = False


class OutageSettings(StrictModel):
    start_s: Seconds
    duration_s: Seconds


class TimeStepSettings(StrictModel):
    at_s: Seconds
    step_us: Annotated[float, Field(ge=-station.MAX_STEP_US, le=station.MAX_STEP_US)]


class FaultSettings(StrictModel):
    """Sent, but kept from the plan that the measurement is judged against."""

    drop_share: Annotated[float, Field(ge=0, le=1)] = 0.0
    outages: list[OutageSettings] = Field(default=[], max_length=100)
    time_steps: list[TimeStepSettings] = Field(default=[], max_length=100)

    def build(self) -> station.Faults:
        return station.Faults(
            self.drop_share,
            tuple(station.Outage(**outage.model_dump()) for outage in self.outages),
            tuple(station.TimeStep(**step.model_dump()) for step in self.time_steps),
        )


class StationSettings(StrictModel):
    name: Name = ""
    gri_us: Gri
    code: Code = "master"
    delay_us: Delay = 0.0
    level_db: Level = 0.0
    ecd_us: Annotated[float, Field(ge=-10, le=10)] = 0.0
    ninth_pulse: bool = True
    eurofix: Annotated[EurofixSettings | None, BeforeValidator(_switch)] = None
    ldc: bool = False
    blink: bool = False
    dual_rate: DualRateSettings | None = None
    faults: FaultSettings = FaultSettings()
    latitude_deg: Latitude | None = None
    longitude_deg: Longitude | None = None
    power_kw: Annotated[float, Field(ge=1e-6, le=1e5)] | None = None  # peak

    def _place(self) -> station.Place | None:
        given = self.model_dump(include={"latitude_deg", "longitude_deg", "power_kw"})
        missing = [key for key, value in given.items() if value is None]
        if 0 < len(missing) < len(given):
            raise ValueError(
                f"{self.name or self.gri_us} has only part of a place; add {' and '.join(missing)}"
            )
        return None if missing else station.Place(**given, name=self.name, status="as given")

    def build(self) -> station.Station:
        return station.Station(
            self.gri_us,
            self.code,
            self.delay_us,
            self.level_db,
            self.ecd_us,
            name=self.name,
            ninth_pulse=self.ninth_pulse,
            eurofix=self.eurofix.build() if self.eurofix else None,
            ldc=self.ldc,
            blink=self.blink,
            dual_rate=station.DualRate(**self.dual_rate.model_dump()) if self.dual_rate else None,
            faults=self.faults.build(),
            place=self._place(),
        )


class ChainSettings(StrictModel):
    """A real chain by name; the name alone will do."""

    name: Name
    delay_us: Delay = 0.0
    level_db: Level = 0.0
    only: list[Name] | None = None  # role letters, such as [M, X]

    @model_validator(mode="before")
    @classmethod
    def _name_alone(cls, value: Any) -> Any:
        return {"name": value} if isinstance(value, str) else value

    @field_validator("name")
    @classmethod
    def _known(cls, name: str) -> str:
        chains.chain(name)
        return name

    def build(self) -> list[station.Station]:
        chain = chains.chain(self.name)
        roles = [site.role for site in chain.sites]
        wanted = roles if self.only is None else [role.upper() for role in self.only]
        if not wanted or not set(wanted) <= set(roles):
            raise ValueError(f"`only` of chain {self.name}: choose from {', '.join(roles)}")
        stations = chain.stations(delay_us=self.delay_us, level_db=self.level_db)
        return [one for role, one in zip(roles, stations, strict=True) if role in wanted]


class Scenario(StrictModel):
    duration_s: Annotated[float, Field(ge=MIN_DURATION_S, le=MAX_DURATION_S)] | None = None
    stations: list[StationSettings] = Field(default=[], max_length=MAX_STATIONS)
    chains: list[ChainSettings] = Field(default=[], max_length=MAX_STATIONS)
    # How sites that serve two of the named chains blank; `false` sends both rates whole.
    dual_rate: Annotated[BlankingSettings | None, BeforeValidator(_switch)] = BlankingSettings()
    site: SiteSettings | None = None

    @model_validator(mode="after")
    def _can_be_sent(self) -> Self:
        stations = self.emitted()
        if len(stations) > MAX_STATIONS:
            raise ValueError(f"{len(stations)} stations are past the limit of {MAX_STATIONS}")
        for chain in self.chains if self.site else ():
            if unknown := [one.name for one in chain.build() if not one.place]:
                raise ValueError(
                    f"chain {chain.name}: no place is known for {', '.join(unknown)}; list its "
                    "stations under `stations`, each with a place or with a level and a delay"
                )
        stations = self.build()
        for a, b in itertools.combinations(stations, 2):
            apart_us = abs(math.remainder(a.delay_us - b.delay_us, a.gri_us))
            if a.gri_us == b.gri_us and apart_us < 8000:
                raise ValueError(
                    f"{a.name} and {b.name} share GRI {a.gri_us} and start {apart_us:g} µs apart, "
                    "so their groups run into each other; give one a delay_us at least "
                    "9900 µs from the other's"
                )
        Schedule(stations)
        return self

    def build(self) -> list[station.Station]:
        """The stations as the bench sends them: as they arrive at the site, if there is one."""
        return self.site.receive(self.emitted()) if self.site else self.emitted()

    def emitted(self) -> list[station.Station]:
        """The stations as listed, faults included, each with a name of its own."""
        named = [one for chain in self.chains for one in chain.build()]
        if self.dual_rate:
            named = chains.link_dual_rated(named, **self.dual_rate.model_dump())
        return _with_unique_names([*(settings.build() for settings in self.stations), *named])

    @property
    def snr_db(self) -> float | None:
        """Of a 0 dB station, where the site states its noise."""
        return self.site.snr_db(self.emitted()) if self.site else None

    @property
    def longest_period_s(self) -> float:
        gris = {one.gri_us for one in self.build()}
        return max((math.lcm(*pair) for pair in itertools.combinations(gris, 2)), default=0) / 1e6

    @property
    def run_s(self) -> float:
        """`duration_s`, or else the longest cross-rate period with a little to spare."""
        shortest, longest = DEFAULT_DURATION_S
        needed_s = math.ceil(self.longest_period_s * 1.0002 + 0.25)
        return self.duration_s or float(min(max(needed_s, shortest), longest))


def _with_unique_names(stations: list[station.Station]) -> list[station.Station]:
    counts = Counter(one.name for one in stations)
    taken: set[str] = set()
    renamed = []
    for one in stations:
        stem = one.name if counts[one.name] == 1 else f"{one.name} {one.gri_us}"
        name = stem = stem if one.name else f"{one.gri_us} {one.code}"
        numbers = itertools.count(2)
        while name in taken:
            name = f"{stem} {next(numbers)}"
        taken.add(name)
        renamed.append(replace(one, name=name))
    return renamed
