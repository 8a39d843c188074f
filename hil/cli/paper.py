"""`hil paper`: the published method, recomputed."""

from collections import Counter

import typer

from hil.cli.output import ForceOption, JsonOption, OutOption, print_json, print_table, say


def command(out: OutOption = None, force: ForceOption = False, as_json: JsonOption = False) -> None:
    """Recompute the tables and figures of Liu, Zhang and Hua (2022) as one HTML page.

    It goes to --out, or to a new folder under runs/.
    """
    from hil.report.outputs import output_folder, write_text
    from hil.report.paper import page, tables

    path = output_folder(out, "paper", force=force, files=["paper.html"]) / "paper.html"
    checked = tables()
    write_text(path, page(checked))
    values = [
        {
            "table": table.title.split(".")[0],
            "row": row,
            "column": column,
            "printed": cell.printed,
            "computed": cell.computed,
            "status": cell.status,
        }
        for table in checked
        for row, column, cell in table.cells()
    ]
    counts = Counter(value["status"] for value in values)
    if as_json:
        print_json({"format": 1, "page": str(path), "values": values})
    else:
        odd = [list(v.values()) for v in values if v["status"] in ("misprint", "differs")]
        print_table("", ("Where", "Row", "Column", "Printed", "Computed", ""), odd, left=3)
        say(
            f"{counts['agrees']} printed values reproduced, {counts['misprint']} misprints, "
            f"{counts['differs']} unexplained.",
            f"Page: {path}",
        )
    raise typer.Exit(1 if counts["differs"] else 0)
