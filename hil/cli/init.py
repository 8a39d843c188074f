"""`hil init`."""

import json
import re
from pathlib import Path
from typing import Annotated

import typer

from drivers.errors import InputError
from hil.cli.output import ForceOption, print_table, quoted


def command(
    file: Annotated[
        Path | None,
        typer.Argument(metavar="FILE", help="Default: scenario.yaml, or bench.yaml with --bench."),
    ] = None,
    source: Annotated[
        str, typer.Option("--from", metavar="NAME", help="The bundled config to copy.")
    ] = "starter",
    bench: Annotated[
        str | None, typer.Option(metavar="NAME", help="Copy this bundled bench instead.")
    ] = None,
    list_them: Annotated[
        bool, typer.Option("--list", help="List the bundled configs and benches.")
    ] = False,
    schema: Annotated[
        bool, typer.Option("--schema", help="Only print the JSON Schema of a config, or a bench.")
    ] = False,
    force: ForceOption = False,
) -> None:
    """Write a commented config or bench file to edit, with a JSON Schema for your editor."""
    from drivers.settings import suggest
    from hil.config import bundled
    from hil.config.schema import json_schema
    from hil.report.outputs import refuse_overwrite, write_text

    if list_them:
        for title, kind in (("Configs", ""), ("Benches", "benches")):
            rows = [(name, _summary(path)) for name, path in bundled(kind).items()]
            print_table(title, ("Name", "What it is"), rows, left=2)
        return
    name, known = (bench, bundled("benches")) if bench else (source, bundled())
    if name not in known:
        raise InputError(f"nothing bundled is called {name!r}; {suggest(name, known)}")
    schema_text = json.dumps(json_schema(bench=bool(bench)), indent=1)
    if schema:
        print(schema_text)
        return
    file = file or Path("bench.yaml" if bench else "scenario.yaml")
    if str(file) in known and str(file) != name:
        raise InputError(
            f"a file called {file} would hide the bundled one; to copy that, type: "
            f"hil init {file}.yaml {'--bench' if bench else '--from'} {file}"
        )
    refuse_overwrite(file, force)
    text = known[name].read_text(encoding="utf-8")
    schema_name = f"hil-{'bench' if bench else 'config'}.schema.json"
    write_text(file, f"# yaml-language-server: $schema={schema_name}\n{text}")
    write_text(file.with_name(schema_name), schema_text + "\n")
    section = re.search("^(accept|sweep):", text, re.MULTILINE)
    typed = quoted(file)
    verb = f"doctor {typed}, and hil run --bench" if bench else section[1] if section else "run"
    print(f"Wrote {file}. Edit it, then: hil {verb} {typed}")


def _summary(path: Path) -> str:
    return path.read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")
