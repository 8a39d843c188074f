"""The output folder. Nothing is overwritten unasked, and no file is ever seen half written."""

import itertools
import os
import tempfile
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from drivers.errors import InputError, InstrumentError
from hil.runner.progress import SILENT, ProgressListener

if TYPE_CHECKING:
    from hil.acceptance.procedure import Acceptance
    from hil.result import Result
    from hil.runner.record import Run

RESULT_FILES = ("result.json", "junit.xml", "report.html", "tracking.csv")
RUN_FILES = (*RESULT_FILES, "capture.sigmf-*", "event-*.sigmf-*")


def output_folder(
    out: Path | None, name: str, *, force: bool = False, files: Sequence[str] = RESULT_FILES
) -> Path:
    """A writable folder free of `files` (glob patterns): `out`, or a new `runs/NAME-DATE-TIME`.

    With `force` they are removed now, so that an old verdict cannot outlive a run that breaks.
    """
    try:
        folder = out or _new_folder(name)
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        earlier = [path for pattern in files for path in sorted(folder.glob(pattern))]
        if earlier and not force:
            raise InputError(
                f"{folder} already holds {earlier[0].name}: choose another folder, "
                "or add --force to replace it"
            )
        for path in earlier:
            path.unlink()
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(
            f"cannot write to the folder {out or 'runs'}: {reason}. Choose another with --out"
        ) from None
    return folder


def folder_name(name: str) -> str:
    return "".join(c if c.isalnum() or c in "-_" else "-" for c in name)


def _new_folder(name: str) -> Path:
    stem = folder_name(name)[:60] + time.strftime("-%Y%m%d-%H%M%S")
    for attempt in itertools.count(1):
        folder = Path("runs", stem if attempt == 1 else f"{stem}-{attempt}")
        try:
            folder.mkdir(parents=True)
        except FileExistsError:
            continue
        break
    return folder


def refuse_overwrite(path: Path, force: bool) -> None:
    if os.path.isdir(path):  # noqa: PTH112 (Path's own raises on a name that is too long)
        raise InputError(f"{path} is a folder: give a file's name")
    if os.path.lexists(path) and not force:
        raise InputError(f"{path} exists: choose another name, or add --force to replace it")


def write_text(path: Path, text: str | Iterable[str]) -> None:
    """Writes UTF-8 under another name, then renames."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("w", encoding="utf-8", errors="replace", newline="") as file:
                file.writelines([text] if isinstance(text, str) else text)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def write_result(
    folder: Path, result: "Result", report_html: str, name: str, series: Iterable[str] | None = None
) -> None:
    """`result.json` comes last: where it exists, the rest is complete."""
    from hil.report.junit import junit

    try:
        write_text(folder / "report.html", report_html)
        if series:
            write_text(folder / "tracking.csv", series)
        write_text(folder / "junit.xml", junit(result, name))
        write_text(folder / "result.json", result.model_dump_json(indent=2) + "\n")
    except InputError as error:  # the folder was writable when the run began
        raise InstrumentError(f"{error}. The result was {result.explanation}") from None


def save_run(run: "Run", folder: Path | None, listener: ProgressListener = SILENT) -> "Result":
    """Writes what `hil run` or `hil analyze` found, if there is a folder."""
    if folder:
        from hil.report.run_page import run_page
        from hil.report.tracking_csv import tracking_csv

        listener.stage("Writing the report", None)
        page = run_page(run.result, run.traces, run.name)
        series = tracking_csv(run.result.stations, run.traces.series)
        write_result(folder, run.result, page, run.name, series)
    return run.result


def save_acceptance(
    done: "Acceptance", folder: Path | None, listener: ProgressListener = SILENT
) -> "Result":
    """Writes what `hil accept` found, if there is a folder."""
    if folder:
        from hil.report.accept_page import accept_page

        listener.stage("Writing the report", None)
        page = accept_page(done.result, done.findings, done.test.limits, done.test.name)
        write_result(folder, done.result, page, done.test.name)
    return done.result
