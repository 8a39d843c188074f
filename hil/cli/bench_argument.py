"""The argument of the commands that need a bench and no scenario."""

from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from drivers.bench import BenchSettings

BenchArgument = Annotated[
    str, typer.Argument(metavar="CONFIG", help="A config or a bench: a file, or a bundled name.")
]


def bench_and_seed(name: str) -> tuple["BenchSettings", int]:
    """The bench of a config, or a bench on its own, and the seed."""
    from drivers.bench import BenchSettings
    from drivers.files.yaml_file import load_yaml
    from hil.config import bundled, find, load_bench, load_config

    path = find(name, "benches" if name in bundled("benches").keys() - bundled().keys() else "")
    data = load_yaml(path)
    if not data or (isinstance(data, dict) and data.keys() & BenchSettings.model_fields.keys()):
        return load_bench(path), 0
    config = load_config(path)
    return config.bench, config.seed
