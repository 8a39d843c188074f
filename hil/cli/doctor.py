"""`hil doctor`."""

from dataclasses import asdict
from typing import TYPE_CHECKING

import typer

from hil.cli.bench_argument import BenchArgument, bench_and_seed
from hil.cli.output import EXIT_STATUS, JsonOption, console, print_json

if TYPE_CHECKING:
    from drivers.finding import Finding

_STYLES = {"ok": "green", "warning": "bold yellow", "error": "bold red"}  # from good to bad


def command(config: BenchArgument, as_json: JsonOption = False) -> None:
    """Check a bench's binding, connection, boards, references and levels, without transmitting."""
    from drivers.doctor import examine

    bench, _ = bench_and_seed(config)
    findings = examine(bench)
    status = max((finding.status for finding in findings), key=list(_STYLES).index)
    if as_json:
        listed = [asdict(finding) for finding in findings]
        print_json(
            {"format": 1, "status": status, "simulated": bench.simulated, "findings": listed}
        )
    else:
        _print(findings)
    if status == "error":
        raise typer.Exit(EXIT_STATUS["inconclusive"])


def _print(findings: "list[Finding]") -> None:
    from rich.table import Table
    from rich.text import Text

    grid = Table.grid(padding=(0, 2))
    for finding in findings:
        grid.add_row(Text(finding.status, _STYLES[finding.status]), finding.name, finding.detail)
        if finding.fix:
            grid.add_row("", "", Text(f"Fix: {finding.fix}", "bold"))
    out = console()
    out.print(grid)
    errors = sum(finding.status == "error" for finding in findings)
    out.print(
        f"\nNOT READY: {errors} to fix." if errors else "\nREADY.", "Nothing was transmitted."
    )
