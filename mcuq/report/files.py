"""The files of a run."""

import csv
import io
import json
from pathlib import Path

from mcuq.report.flat import flat_rows
from mcuq.report.folder import write_files
from mcuq.results import Result


def save_result(result: Result, folder: Path) -> list[Path]:
    rows = flat_rows(result.results)
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]))
    writer.writeheader()
    writer.writerows(rows)
    files = {"results.json": json.dumps(result.to_dict(), allow_nan=False), "results.csv": text.getvalue()}
    return write_files(folder, files, result.input_files)
