"""Finds a config or a bench by path or bundled name, and validates it."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

import configs
from drivers.bench import BenchSettings
from drivers.errors import InputError
from drivers.files.yaml_file import load_yaml
from drivers.settings import parse, suggest, without_format
from hil.config.model import Config
from hil.config.scenario import Scenario

Where = str | PathLike[str]

BUNDLED = Path(configs.__file__).parent
DEFAULT_BENCH = "sim"
_CAPTURE_SUFFIXES = (".sigmf", ".wav", ".csv", ".npy")


def bundled(kind: str = "") -> dict[str, Path]:
    """The bundled configs by name, or those of a kind: "benches" or "limits"."""
    return {path.stem: path for path in sorted((BUNDLED / kind).glob("*.yaml"))}


def find(name: Where, kind: str = "", beside: Path = Path()) -> Path:
    """A file, relative to the folder `beside`, or else the bundled one of that name."""
    path, known = _beside(beside, name), bundled(kind)
    is_file = is_folder = False
    with suppress(OSError, ValueError):  # too long or strange for a path, and reported below
        is_file, is_folder = path.is_file(), path.is_dir()
    if is_file:
        return path
    if str(name) in known:
        return known[str(name)]
    if is_folder:
        raise InputError(f"{path}: is a folder; give a YAML file or a bundled name")
    raise InputError(
        f"{str(path)[:200]}: no such file, and no bundled one has that name; "
        + suggest(path.stem, known)
    )


def load_config(name: Where, bench: Where | None = None, reads: str = "") -> Config:
    """`bench` replaces the config's own.

    The caller validates the section that it `reads`; a mistake in another command's is a warning.
    """
    path = find(name)
    if path.suffix.lower().startswith(_CAPTURE_SUFFIXES):
        raise InputError(f"{path}: looks like a capture, not a config; use `hil analyze`")
    if (data := load_yaml(path)) == {}:
        raise InputError(f"{path}: is empty; `hil init` writes an example")
    config = parse_config(data, path, bench)
    for section in (config.accept, config.sweep):
        if section and section.key != reads:
            try:
                section.read(path)
            except InputError as error:
                logging.getLogger(__name__).warning(
                    "warning: `hil %s` would refuse %s", section.key, error
                )
    return config


def parse_config(data: Any, path: Where = "config", bench: Where | None = None) -> Config:
    """Validates what was read from `path`. Files that it names are relative to that path."""
    path = Path(path)
    data = _section(data, path)
    if misplaced := sorted(data.keys() & BenchSettings.model_fields.keys()):
        raise InputError(
            f"{path}: {misplaced[0]}: belongs in the `bench:` section; "
            "if the whole file is a bench, give it with --bench"
        )
    if misplaced := sorted(data.keys() & Scenario.model_fields.keys()):
        raise InputError(f"{path}: {misplaced[0]}: belongs in the `scenario:` section")
    own = data.get("bench") or DEFAULT_BENCH
    if bench is not None:
        own = load_bench(bench)
    elif isinstance(own, str | PathLike):
        try:
            own = load_bench(own, path.parent)
        except InputError as error:
            raise InputError(f"{path}: bench: {error}") from None
    elif isinstance(own, Mapping):
        own = _anchored(own, path)
    # A section whose lines are all commented out is read as empty.
    given = {key: value for key, value in data.items() if value is not None or key not in _KEYS}
    return parse(Config, {"name": path.stem[:80], **given, "bench": own}, path)


def load_bench(name: Where, beside: Path = Path()) -> BenchSettings:
    """A bench file holds the keys of a `bench:` section, with or without that heading."""
    path = find(name, "benches", beside)
    data = _section(load_yaml(path), path)
    if data.keys() <= _KEYS and isinstance(data.get("bench"), dict):
        data = data["bench"]
    elif isinstance(named := data.get("bench"), str):
        raise InputError(f"{path}: is a config that names its bench; give --bench {named[:200]}")
    if not data:  # otherwise a truncated file would run on the simulated bench, and pass
        raise InputError(f"{path}: names no instruments; `hil init --bench NAME` writes a bench")
    return parse(BenchSettings, _anchored(data, path), path)


_KEYS = Config.model_fields.keys()


def _section(data: Any, path: Path) -> dict[str, Any]:
    if not isinstance(data, Mapping):
        raise InputError(f"{path}: should hold `key: value` lines; `hil init` writes an example")
    return without_format(data, path, "correct it, or upgrade eloran-hil")


def _anchored(bench: Mapping[str, Any], path: Path) -> dict[str, Any]:
    """The calibration file is named relative to the file that names it."""
    calibration = bench.get("calibration")
    if not isinstance(calibration, str | PathLike):
        return dict(bench)
    return {**bench, "calibration": str(_beside(path.parent, calibration))}


def _beside(folder: Path, name: Where) -> Path:
    try:
        return folder / Path(name).expanduser()
    except (RuntimeError, ValueError):  # a name that begins with ~ and is no user's home folder
        return folder / name
