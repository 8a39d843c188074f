"""The argument and the options of every command that reads a capture file."""

from pathlib import Path
from typing import Annotated

import typer

_PANEL = "Reading the file"

CaptureArgument = Annotated[
    Path,
    typer.Argument(
        metavar="CAPTURE",
        help="A SigMF, WAV, CSV, .npy, raw or oscilloscope file, or a run's folder.",
        show_default=False,
    ),
]
ChannelOption = Annotated[
    str | None,
    typer.Option(
        "--channel",
        metavar="NAME",
        help="The channel to read, such as CH2 or 2. Default: the first.",
        rich_help_panel=_PANEL,
    ),
]
RateOption = Annotated[
    float | None,
    typer.Option(
        "--rate",
        metavar="HZ",
        help="Samples a second, such as 400e3, where the file does not say or is wrong.",
        rich_help_panel=_PANEL,
    ),
]
CenterOption = Annotated[
    float | None,
    typer.Option(
        "--center",
        "--centre",
        metavar="HZ",
        help="Centre frequency of I/Q samples. Default: the file's, else 100e3.",
        rich_help_panel=_PANEL,
    ),
]
DtypeOption = Annotated[
    str | None,
    typer.Option(
        "--dtype",
        metavar="TYPE",
        help="Sample type of a raw file: cf32 (GNU Radio), ci16 (UHD), cu8, rf32, ri16 and so on.",
        rich_help_panel=_PANEL,
    ),
]
SwapIqOption = Annotated[
    bool,
    typer.Option(
        "--swap-iq",
        help="Mirror the spectrum, for a recorder that saved Q before I.",
        rich_help_panel=_PANEL,
    ),
]
