"""What the commands share: options, JSON or tables on standard output, and the exit status."""

import json
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

from hil.formatting import number

if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table

    from hil.result import Check, Result

JsonOption = Annotated[
    bool, typer.Option("--json", help="Print one JSON document and nothing else.")
]
OutOption = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="Folder for the results.")
]
ForceOption = Annotated[bool, typer.Option("--force", help="Replace earlier output.")]

EXIT_STATUS = {"pass": 0, "fail": 1, "inconclusive": 3}
_LOG_EVERY_S = 30.0
_STYLES = {"pass": "green", "fail": "bold red", "inconclusive": "bold yellow", "measured": "bold"}
_NOT_JUDGED = "the capture is sound and holds stations; no plan or limit was applied to them"


def console(*, stderr: bool = False) -> "Console":
    """Prints users' text as it is. A pipe or a log gets 160 columns."""
    from rich.console import Console

    stream = sys.stderr if stderr else sys.stdout
    width = None if stream.isatty() else 160
    return Console(file=stream, markup=False, highlight=False, emoji=False, width=width)


def say(*lines: str, style: str | None = None) -> None:
    """The terminal wraps long lines, so that a path or a command can be copied whole."""
    for line in lines:
        console().print(line, style=style, soft_wrap=True)


def quoted(path: Path) -> str:
    """For a command to copy. Double quotes are the one kind that every shell takes."""
    return f'"{path}"' if " " in str(path) else str(path)


def warn(message: str) -> None:
    print(f"warning: {message}", file=sys.stderr)


def print_json(document: Any) -> None:
    """Prints a pydantic model or plain data; NaN and infinity become null."""
    if hasattr(document, "model_dump"):
        document = document.model_dump(mode="json")
    print(json.dumps(_finite(document), indent=2, allow_nan=False))


def _finite(data: Any) -> Any:
    if isinstance(data, dict):
        return {key: _finite(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_finite(value) for value in data]
    return None if isinstance(data, float) and not math.isfinite(data) else data


def table(columns: Sequence[str], rows: Iterable[Sequence[Any]], *, left: int = 1) -> "Table":
    """The first `left` columns are aligned left, the others right."""
    from rich import box
    from rich.table import Table
    from rich.text import Text

    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, column in enumerate(columns):
        grid.add_column(column, justify="left" if index < left else "right", overflow="fold")
    for row in rows:
        grid.add_row(*(cell if isinstance(cell, Text) else Text(str(cell)) for cell in row))
    return grid


def print_table(
    title: str, columns: Sequence[str], rows: Iterable[Sequence[Any]], *, left: int = 1
) -> None:
    out, grid = console(), table(columns, rows, left=left)
    too_wide = out.measure(grid, options=out.options.update(width=1000)).maximum > out.width
    if too_wide and left < len(columns):
        grid.padding = 0  # closer columns read better than folded numbers
    if title:
        say(title, style="bold")
    out.print(grid)
    out.line()


def print_checks(checks: Iterable["Check"], title: str = "Checks") -> None:
    from rich.text import Text

    rows = [
        (
            Text(check.outcome, _STYLES[check.outcome]),
            check.name,
            check.measured,
            check.limits,
            check.reason,
        )
        for check in checks
    ]
    if rows:
        print_table(title, ("Outcome", "Check", "Measured", "Limit", "Remark"), rows, left=5)


class ProgressLog:
    """Progress without a terminal: a line on standard error every 30 s."""

    def __init__(self) -> None:
        self._written = monotonic()

    def write(self, line: str, *, urgent: bool = False) -> None:
        if urgent or monotonic() - self._written > _LOG_EVERY_S:
            self._written = monotonic()
            print(line, file=sys.stderr)


@contextmanager
def progress_bar(description: str, total: float | None) -> Iterator[Callable[[float], None]]:
    """A bar or a log on standard error. Yields a function that takes the amount done."""
    if not sys.stderr.isatty():
        log = ProgressLog()
        yield lambda done: log.write(f"{description}: {number(done)} of {number(total)}")
        return
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=console(stderr=True), transient=True) as bar:
        task = bar.add_task(escape(description), total=total)
        yield lambda done: bar.update(task, completed=done)


def finish(result: "Result", *, as_json: bool, folder: Path | None = None) -> NoReturn:
    """Prints the JSON, or the notes and the verdict, and exits with the verdict's status."""
    if as_json:
        print_json(result)
    else:
        say(*(f"Not run: {skipped.name}: {skipped.reason}" for skipped in result.not_run))
        say(*(f"Note: {note}" for note in result.notes))
        summary = _NOT_JUDGED if result.headline == "measured" else result.tally
        say(f"{result.headline.upper()}: {summary}", style=_STYLES[result.headline])
        if folder:
            say(f"Report: {folder / 'report.html'}")
    raise typer.Exit(EXIT_STATUS[result.verdict])
