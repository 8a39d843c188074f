"""`hil analyze`."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli.capture_options import (
    CaptureArgument,
    CenterOption,
    ChannelOption,
    DtypeOption,
    RateOption,
    SwapIqOption,
)
from hil.cli.gri_options import neighbour
from hil.cli.output import ForceOption, JsonOption, OutOption
from hil.cli.run_options import MitigationOption, StartOption


def command(
    capture: CaptureArgument,
    plan: Annotated[
        str | None,
        typer.Option(metavar="CONFIG", help="Judge it against this scenario and its limits."),
    ] = None,
    gri: Annotated[
        list[str] | None,
        typer.Option("--gri", metavar="G", help="Report only this GRI or named chain. Repeat."),
    ] = None,
    mitigation: MitigationOption = None,
    start: StartOption = None,
    time_constant: Annotated[
        float | None,
        typer.Option(metavar="S", help="Of the tracking loop. Default: the plan's, else 2."),
    ] = None,
    calibration: Annotated[
        Path | None, typer.Option(metavar="FILE", help="From `hil calibrate`, to apply first.")
    ] = None,
    out: OutOption = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
    channel: ChannelOption = None,
    rate: RateOption = None,
    center: CenterOption = None,
    dtype: DtypeOption = None,
    swap_iq: SwapIqOption = False,
) -> None:
    """Find the chains in a capture file, and measure their overlap and lock.

    Without --gri it searches all 6000 GRIs. With --plan it judges the capture as `hil run` would.
    Without --out it writes nothing.
    """
    from drivers.files import open_capture
    from hil.cli.live import progress_display
    from hil.cli.summary import show
    from hil.report.outputs import output_folder, save_run
    from hil.runner.file import analyze_capture, load_plan, settings_for

    config = load_plan(plan)
    gris_us = [neighbour(text).train.gri_us for text in gri or ()]
    settings = settings_for(gris_us, mitigation, time_constant, start, config)
    opened = open_capture(
        capture, channel=channel, rate_hz=rate, center_hz=center, dtype=dtype, swap_iq=swap_iq
    )
    folder = out and output_folder(out, "", force=force)
    with progress_display() as listener:
        result = save_run(
            analyze_capture(opened, settings, calibration, listener, config), folder, listener
        )
    show(result, as_json=as_json, folder=folder)
