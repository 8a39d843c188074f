"""The top level of a config."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from drivers.bench import BenchSettings
from drivers.settings import StrictModel, suggest
from hil.analysis.measurement import Settings
from hil.config.limits import Limits
from hil.config.scenario import Gri, Name, Scenario
from hil.result import Mitigation

Text = Annotated[str, Field(max_length=2000)]


class AnalysisSettings(StrictModel):
    mitigation: Mitigation = Settings.mitigation
    pulse_width_us: Annotated[float, Field(ge=50, le=900)] = Settings.pulse_width_us
    time_constant_s: Annotated[float, Field(ge=0.1, le=1000)] = Settings.time_constant_s
    sir_threshold_db: Annotated[float, Field(ge=-40, le=60)] = Settings.sir_threshold_db
    gris_us: Annotated[list[Gri], Field(max_length=64)] = []  # none: search all

    def build(self) -> Settings:
        return Settings(**{**self.model_dump(), "gris_us": tuple(self.gris_us)})


class CaptureSettings(StrictModel):
    keep: Literal["all", "events", "none"] = "all"
    around_s: Annotated[float, Field(gt=0, le=30)] = 2.0  # kept before and after each event
    max_events: Annotated[int, Field(ge=1, le=10_000)] = 100


class Config(StrictModel):
    format: Literal[1] = 1
    name: Name = "scenario"
    description: Text = ""
    details: Annotated[dict[Name, Text], Field(max_length=30)] = {}  # printed on the report
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    scenario: Scenario = Scenario()
    bench: BenchSettings
    analysis: AnalysisSettings = AnalysisSettings()
    limits: Limits = Limits()
    capture: CaptureSettings = CaptureSettings()
    # `hil accept` and `hil sweep` validate their own sections.
    accept: dict[str, Any] | None = None
    sweep: dict[str, Any] | None = None

    @model_validator(mode="after")
    def _limits_name_stations(self) -> Self:
        names = [station.name for station in self.scenario.build()]
        for name in self.limits.applies_to or ():
            if name not in names:
                raise ValueError(
                    f"limits.applies_to: no station is called {name!r}; {suggest(name, names)}"
                )
        return self
