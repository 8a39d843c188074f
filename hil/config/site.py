"""The `scenario.site` section: where the receiver stands, and what lies on the paths to it."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from drivers.settings import StrictModel, suggest
from hil.gri import carrier_phase, site
from hil.gri.geography import distance_km
from hil.gri.ground_wave import GROUNDS, Ground
from hil.gri.site import GroundPath
from waveforms.station import MAX_LEVEL_DB, Echo, Station

Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-180, le=180)]
Name = Annotated[str, Field(max_length=80)]

_LENGTH_TOLERANCE = 1.01  # segments read off a map may add up to a little more than the path


class GroundSettings(StrictModel):
    """A name alone will do."""

    conductivity_s_per_m: Annotated[float, Field(ge=1e-5, le=10)]
    permittivity: Annotated[float, Field(ge=2, le=100)]

    @model_validator(mode="before")
    @classmethod
    def _by_name(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        name = "-".join(value.lower().replace("_", " ").split())
        if name not in GROUNDS:
            raise ValueError(f"no ground is called {value[:80]!r}; {suggest(name, GROUNDS)}")
        return vars(GROUNDS[name])

    def build(self) -> Ground:
        return Ground(self.conductivity_s_per_m, self.permittivity)


class SegmentSettings(StrictModel):
    ground: GroundSettings
    length_km: Annotated[float, Field(gt=0, le=20_000)]


class SkyWaveSettings(StrictModel):
    time: Literal["day", "night"]
    level_db: Annotated[float, Field(ge=-100, le=40)]  # against each station's ground wave


class SiteSettings(StrictModel):
    latitude_deg: Latitude
    longitude_deg: Longitude
    ground: GroundSettings = Field(default="land", validate_default=True)
    # By station, from its transmitter on. The rest of the path is over `ground`.
    paths: dict[Name, Annotated[list[SegmentSettings], Field(max_length=100)]] = Field(default={})
    noise_fa_db: Annotated[float, Field(ge=0, le=200)] | None = None
    sky_wave: SkyWaveSettings | None = None
    min_level_db: Annotated[float, Field(ge=-200, le=0)] | None = None  # weaker ones are left out
    worst_for: Name | None = None  # the station that gets the worst carrier phases

    def paths_of(self, stations: Sequence[Station]) -> dict[str, GroundPath]:
        """By name, for the stations that have a place. Those at one place share their segments."""
        places = {one.name: one.place for one in stations if one.place}
        if not places:
            raise ValueError(
                "site: no station has a place; give one latitude_deg, longitude_deg and power_kw"
            )
        known = places | {place.name: place for place in places.values() if place.name}
        for name in self.paths.keys() - known.keys():
            raise ValueError(
                f"site.paths: no station with a place is called {name!r}; {suggest(name, known)}"
            )
        given = {known[name].position: segments for name, segments in self.paths.items()}
        paths = {}
        for name, place in places.items():
            total_km = distance_km(place.position, (self.latitude_deg, self.longitude_deg))
            segments = [(s.ground.build(), s.length_km) for s in given.get(place.position, ())]
            given_km = sum(length_km for _, length_km in segments)
            if given_km > total_km * _LENGTH_TOLERANCE:
                raise ValueError(
                    f"site.paths: the segments from {name} add up to {given_km:g} km, but the "
                    f"path is {total_km:.1f} km long; shorten them"
                )
            if given_km > total_km:
                segments = [(ground, km * total_km / given_km) for ground, km in segments]
            segments.append((self.ground.build(), max(total_km - given_km, 0)))
            paths[name] = site.path_over(segments, place.power_kw)
        return paths

    def snr_db(self, stations: Sequence[Station]) -> float | None:
        """Of a 0 dB station, if the noise is stated."""
        if self.noise_fa_db is None:
            return None
        noise_dbuv_per_m = site.noise_dbuv_per_m(self.noise_fa_db)
        return max(strongest_dbuv_per_m(self.paths_of(stations)) - noise_dbuv_per_m, -MAX_LEVEL_DB)

    def receive(self, stations: Sequence[Station]) -> list[Station]:
        """The stations as they arrive. The strongest ground wave is 0 dB."""
        paths = self.paths_of(stations)
        reference = strongest_dbuv_per_m(paths)
        arriving = []
        for one in stations:
            if (path := paths.get(one.name)) is None:
                arriving.append(one)
            elif (
                self.min_level_db is None or path.field_dbuv_per_m - reference >= self.min_level_db
            ):
                arriving.append(site.received(one, path, reference, self._echo(path)))
        if self.worst_for is None:
            return arriving
        if self.worst_for not in (names := [one.name for one in arriving]):
            raise ValueError(
                f"site.worst_for: no station is called {self.worst_for!r}; "
                + suggest(self.worst_for, names)
            )
        return list(carrier_phase.at_worst(tuple(arriving), names.index(self.worst_for)))

    def _echo(self, path: GroundPath) -> Echo | None:
        if not (sky := self.sky_wave):
            return None
        return Echo(float(site.sky_wave_lag_us(path.distance_km, sky.time)), sky.level_db)


def strongest_dbuv_per_m(paths: dict[str, GroundPath]) -> float:
    return max(path.field_dbuv_per_m for path in paths.values())
