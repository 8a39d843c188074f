"""`hil sweep`: a campaign."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from drivers.errors import InstrumentError
from hil.cli import output
from hil.cli.gri_options import within
from hil.cli.run_options import BenchOption

if TYPE_CHECKING:
    from hil.campaign.sweep import Campaign

_MAX_JOBS = 256


def command(
    config: Annotated[
        str,
        typer.Argument(
            metavar="CONFIG", help="A YAML file with a `sweep:` section, or a bundled name."
        ),
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Folder for the results. Default: runs/NAME."),
    ] = None,
    bench: BenchOption = None,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", help="Local processes. Default: one a core.")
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
    from hil.campaign.grid import points_of
    from hil.campaign.sweep import Campaign, choose_executor
    from hil.cli.live import on_signal
    from hil.config import load_config
    from hil.report.outputs import folder_name

    within("--jobs", jobs, 1, _MAX_JOBS)
    settings = load_config(config, bench, reads="sweep")
    points = points_of(settings, config)
    execute = choose_executor(settings, jobs, scheduler, output.warn)
    folder = out or Path("runs", folder_name(settings.name) or "sweep")
    campaign = Campaign(settings, points, folder, force=force)
    kept = campaign.count("measured")
    print(f"{len(points)} points, {kept} already in {folder}", file=sys.stderr)
    if campaign.inherited:
        output.warn(
            f"another version of eloran-hil measured {campaign.inherited} of them; "
            "--force measures all points again"
        )
    try:
        with on_signal(), output.progress_bar("Sweeping", len(points)) as progress:
            campaign.run(execute, progress)
    except KeyboardInterrupt:
        output.warn("interrupted")
    except InstrumentError as error:
        print(f"error: {error}", file=sys.stderr)
    campaign.write()
    _show(campaign, folder, as_json)
    if reason := _why_inconclusive(campaign):
        output.warn(reason)
        raise typer.Exit(output.EXIT_STATUS["inconclusive"])


def _show(campaign: "Campaign", folder: Path, as_json: bool) -> None:
    from hil.campaign import tables
    from hil.campaign.rows import lock_limits, set_summaries

    rows, measured = campaign.rows, campaign.count("measured")
    sets, limits = set_summaries(campaign.points, rows), lock_limits(rows)
    if as_json:
        output.print_json(
            {
                "format": 1,
                "simulated": campaign.config.bench.simulated,
                "complete": measured == len(rows),
                "gri_sets": [summary.model_dump() for summary in sets],
                "lock_limits": [limit.model_dump() for limit in limits],
                "points": [row.model_dump() for row in rows],
            }
        )
    elif measured:
        output.print_table("GRI sets", tables.SET_COLUMNS, map(tables.set_cells, sets), left=2)
        if limits:
            cells = map(tables.limit_cells, limits)
            output.print_table(
                "The level at which lock is lost", tables.LIMIT_COLUMNS, cells, left=2
            )
        print(f"Report: {folder / 'report.html'}")


def _why_inconclusive(campaign: "Campaign") -> str | None:
    """None if it is conclusive. Lost lock is a result, not a failure."""
    rows, measured = campaign.rows, campaign.count("measured")
    if measured == len(rows):
        return None if any(row.found for row in rows) else "no point found its tracked station"
    reason = f"{measured} of {len(rows)} points are measured and saved; run it again to resume"
    errors = [row.error for row in rows if row.status == "error"]
    return (
        f"{reason}. {len(errors)} ended in an error, the first: {errors[0]}" if errors else reason
    )
