"""Exports of PASCO's Capstone and SPARKvue, which have the runs side by side: `Time (s) Run #1`, `Time (s) Run #2`."""

import re

from mcuq.tables.cells import Grid, GridRow
from mcuq.tables.instruments.layout import Block, Layout, full_rows, headers_of, texts

_TITLE = re.compile(r"(?P<quantity>.+) Run #?(?P<run>\d+)")


def _read(grid: Grid) -> list[Block]:
    """One block for each run. A short run leaves empty cells below it."""
    written = texts(grid.rows[0])
    titles = [match for match in map(_TITLE.fullmatch, written) if match]
    if len(titles) < len(written):
        return []  # a column that belongs to no run
    rows = full_rows(grid.rows[1:], len(titles), grid.name)
    blocks = []
    for run in dict.fromkeys(title["run"] for title in titles):
        columns = [index for index, title in enumerate(titles) if title["run"] == run]
        headers = headers_of([titles[index]["quantity"] for index in columns])
        parts = (GridRow(row.number, [row.cells[index] for index in columns]) for row in rows)
        blocks.append(
            Block(
                headers=[header._replace(written=written[at]) for header, at in zip(headers, columns, strict=True)],
                units=[None] * len(columns),
                rows=[part for part in parts if any(part.cells)],
                labels={"run": run},
            )
        )
    return blocks


LAYOUT = Layout("PASCO", re.compile(r'\A[^\n]{1,200}?\) Run #?\d+"?(?P<delimiter>[,;\t])'), _read)
