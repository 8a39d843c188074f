"""The argument and the options of the commands that take a config or measure lock."""

from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from hil.config import Config


class Mitigation(StrEnum):
    none = "none"
    blank = "blank"
    cancel = "cancel"


class Start(StrEnum):
    warm = "warm"
    cold = "cold"


ConfigArgument = Annotated[
    str, typer.Argument(metavar="CONFIG", help="A YAML file, or a name from `hil init --list`.")
]
BenchOption = Annotated[
    str | None,
    typer.Option(
        "--bench", metavar="BENCH", help="A bench file or name, in place of the config's."
    ),
]
DurationOption = Annotated[
    float | None,
    typer.Option("--duration", metavar="S", help="Seconds of signal, in place of the config's."),
]
SeedOption = Annotated[
    int | None,
    typer.Option("--seed", metavar="N", help="For noise and faults, in place of the config's."),
]
MitigationOption = Annotated[
    Mitigation | None,
    typer.Option(
        "--mitigation",
        metavar="HOW",
        case_sensitive=False,
        help="What the tracking receiver does about pulses that are hit: none, blank or cancel. "
        "Default: the config's, else none.",
    ),
]
StartOption = Annotated[
    Start | None,
    typer.Option(
        "--start",
        metavar="HOW",
        case_sensitive=False,
        help="The tracking receiver is handed its station's time (warm), or searches for it "
        "(cold). Default: the config's, else warm.",
    ),
]


def overridden(config: "Config", **options: Any) -> "Config":
    """The config with those given of `duration_s`, `mitigation`, `start` and `seed`."""
    from hil.config import parse_config

    data = config.model_dump(mode="json")
    sections = {"seed": data, "duration_s": data["scenario"]}
    sections |= dict.fromkeys(("mitigation", "start"), data["analysis"])
    given = {key: value for key, value in options.items() if value is not None}
    for key, value in given.items():
        sections[key][key] = value
    return parse_config(data, "command line") if given else config
