"""`hil sweep`: a campaign."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from hil.cli import output
from hil.cli.run_options import BenchOption


def command(
    config: Annotated[
        str, typer.Argument(help="A YAML file with a `sweep:` section, or a bundled name.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Folder for the results. Default: runs/NAME."),
    ] = None,
    bench: BenchOption = None,
    jobs: Annotated[
        int | None, typer.Option(min=1, max=256, help="Local processes. Default: one a core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run the points on this Dask cluster.")
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Discard the folder's points and start again.")
    ] = False,
    as_json: output.JsonOption = False,
) -> None:
    """Run a scenario over a grid of GRI sets, offsets and levels. Run it again to resume."""
    from hil.campaign import tables
    from hil.campaign.grid import points_of
    from hil.campaign.rows import lock_limits
    from hil.campaign.sweep import Campaign, choose_executor
    from hil.config import load_config

    settings = load_config(config, bench)
    points = points_of(settings, config)
    execute = choose_executor(settings, jobs, scheduler, output.warn)
    name = "".join(c if c.isalnum() or c in "-_" else "-" for c in settings.name)
    folder = out or Path("runs", name or "sweep")
    campaign = Campaign(settings, points, folder, force=force)
    print(f"{len(points)} points, {len(campaign.rows)} already in {folder}", file=sys.stderr)
    try:
        with output.progress_bar("Sweeping", len(points)) as progress:
            rows = campaign.run(execute, progress)
    except KeyboardInterrupt:
        saved = sum(row.status == "measured" for row in campaign.rows.values())
        output.warn(f"stopped with {saved} of {len(points)} points saved; run it again to go on")
        raise typer.Exit(3) from None
    campaign.write(rows)

    limits, errors = lock_limits(rows), [row.error for row in rows if row.status == "error"]
    if as_json:
        output.print_json(
            {
                "format": 1,
                "simulated": settings.bench.simulated,
                "errors": len(errors),
                "points": [row.model_dump() for row in rows],
                "lock_limits": [limit.model_dump() for limit in limits],
            }
        )
    else:
        if limits:
            output.print_table(
                "Lock", tables.LIMIT_COLUMNS, map(tables.limit_cells, limits), left=2
            )
        held = sum(bool(row.held_lock) for row in rows)
        print(f"Lock held at {held} of {len(rows) - len(errors)} points measured.")
        print(f"Report: {folder / 'report.html'}")
    if errors:
        output.warn(
            f"{len(errors)} of {len(rows)} points ended in an error; run it again to retry them. "
            f"The first: {errors[0]}"
        )
        raise typer.Exit(3)
