"""Recognising mcuq's files where there is no list of them: the first release kept none, and a list can be lost.

The page links to its tables and figures, and the JSON holds the run sheets. A file must also have the form that mcuq
gives it. That tells a user's own file from ours, but can miss a small edit, so the caller keeps a copy of these files.
"""

import base64
import csv
import io
import json
import re
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from mcuq.base.written import NAME, digest

_PAGE_MARKS = ("content=\"default-src 'none'; img-src data:;", '<section id="provenance">')
_LINK = re.compile(r'<a href="((?:figures|tables)/[^"]+)">')
_LATEX_MARK = "% Needs \\usepackage{booktabs"
_DATA_STEMS = {"report.html": "results", "comparison.html": "comparison", "plan.html": "plan"}
_LAST_COLUMNS = {"results.csv": "linear_valid", "comparison.csv": "reason"}
_SHEETS = ("run_sheet.csv", "budget_run_sheet.csv")


def recognise(folder: Path, page: str) -> dict[str, str]:
    """What `read_list` would give. A file that has lost its form gets an empty digest, and so counts as changed."""
    html = _text(folder / page)
    if not all(mark in html for mark in _PAGE_MARKS):
        html = ""
    stem = _DATA_STEMS[page]
    document = _document(folder / f"{stem}.json")
    in_form: dict[str, bool] = {}
    if html:
        in_form[page] = True
        for name in map(unquote, _LINK.findall(html)):
            if NAME.fullmatch(name):
                in_form[name] = _has_its_form(folder / name, html)
    if document:
        in_form[f"{stem}.json"] = True
    if document and page == "plan.html":
        in_form |= {name: _is_blank_sheet(folder / name, document) for name in _SHEETS}
    elif (html or document) and _is_flat_table(folder / f"{stem}.csv"):
        in_form[f"{stem}.csv"] = True
    present = (name for name in in_form if (folder / name).is_file())
    return {name: digest((folder / name).read_bytes()) if in_form[name] else "" for name in present}


def unlinked_tables(folder: Path) -> list[Path]:
    """LaTeX tables in mcuq's form that no page links to: left by a still earlier run, or copied by the user."""
    linked = {unquote(link) for page in _DATA_STEMS for link in _LINK.findall(_text(folder / page))}
    tables = sorted((folder / "tables").glob("*.tex"))
    return [path for path in tables if f"tables/{path.name}" not in linked and _LATEX_MARK in _text(path)]


def _text(path: Path) -> str:
    return path.read_text("utf-8-sig", errors="replace") if path.is_file() else ""


def _rows(path: Path) -> list[list[str]]:
    try:
        return list(csv.reader(io.StringIO(_text(path))))
    except csv.Error:
        return []


def _document(path: Path) -> dict[str, Any]:
    try:
        document = json.loads(_text(path))
        return dict(document) if document["format"] == 1 and "mcuq" in document["provenance"]["versions"] else {}
    except (ValueError, KeyError, TypeError):
        return {}


def _has_its_form(path: Path, html: str) -> bool:
    match path.suffix:
        case ".svg":
            return base64.b64encode(_text(path).encode()).decode() in html  # the page holds each figure
        case ".tex":
            return _LATEX_MARK in _text(path)
        case ".md":
            return bool(re.search(r"^(\|(:--|--:))+\|$", _text(path), re.MULTILINE))
        case ".csv":
            # The Markdown twin has the same rows, and one more line for its rule.
            twin_lines = [line for line in _text(path.with_suffix(".md")).split("\n") if line.startswith("|")]
            return not twin_lines or len(_rows(path)) == len(twin_lines) - 1
    return True


def _is_flat_table(path: Path) -> bool:
    rows = _rows(path)
    return bool(rows) and rows[0][:1] == ["output"] and _LAST_COLUMNS.get(path.name) in rows[0]


def _is_blank_sheet(path: Path, plan: dict[str, Any]) -> bool:
    """Whether the file holds one of the plan's run sheets, cell for cell, apart from apostrophes that guard text."""

    def cells(rows: list[list[Any]]) -> list[list[str]]:
        return [["" if cell is None else str(cell).lstrip("'") for cell in row] for row in rows]

    try:
        sheets = [(plan.get(part) or {}).get("run_sheet") for part in ("design", "budget")]
        return any(cells(_rows(path)) == cells([sheet["headers"], *sheet["rows"]]) for sheet in sheets if sheet)
    except (AttributeError, KeyError, TypeError):
        return False
