"""The files of a run."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path

from mcuq.base.collector import without_collection
from mcuq.base.folders import check_folder, write_files
from mcuq.report.escaping import file_stem
from mcuq.report.flat import flat_rows
from mcuq.report.run_page import run_page
from mcuq.report.table import csv_text
from mcuq.results.run import Result


def table_files(*names: str) -> list[str]:
    return [f"tables/{file_stem(name, set())}.{suffix}" for name in names for suffix in ("csv", "md", "tex")]


def usual_run_files(output_keys: Mapping[str, Sequence[str]]) -> list[str]:
    """The files that can be foreseen before a run, the page first. Others depend on what the run finds."""
    tables = table_files("inputs", "errors", "budget", "origin", "sampling")
    results = (f"results-{output}" if keys else "results" for output, keys in output_keys.items())
    tables += table_files(*dict.fromkeys(results))
    figures = [f"figures/{name}.{end}" for name in ("distribution", "origin", "convergence") for end in ("svg", "png")]
    return ["report.html", "results.json", "results.csv", *tables, *figures]


@without_collection()
def save_result(result: Result, folder: Path) -> list[Path]:
    """Write the report, which comes first in the list, and its data, figures and tables."""
    check_folder(folder)
    rows = flat_rows(result.results)
    page = run_page(result).files("report.html")
    files = {
        "report.html": page.pop("report.html"),
        "results.json": json.dumps(result.to_dict(), allow_nan=False),
        "results.csv": csv_text([rows[0], *(row.values() for row in rows)]),
        **page,
    }
    return write_files(folder, files, result.input_files)
