"""`--out` for run, compare and plan: what is checked before the work, and what is said after it."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from mcuq.base.messages import listing
from mcuq.cli.options import tell

if TYPE_CHECKING:
    from mcuq.results.comparison import Comparison
    from mcuq.results.plan import Plan
    from mcuq.results.run import Result


def check_out(out: Path, names: Sequence[str], inputs: Iterable[Path]) -> None:
    """`names` are the files that the command can foresee, its page first."""
    from mcuq.base.folders import check_results_folder

    if held := check_results_folder(out, names, inputs):
        tell(f"Another program may have {listing(held)} open. Close it, or the results cannot be saved.")


def save(result: "Result | Comparison | Plan", out: Path | None) -> list[Path]:
    from mcuq.base.unlisted import unlinked_tables

    if out is None:
        return []
    files = result.save(out)
    for archive in (file for file in files if file.suffix == ".zip"):
        tell(f"{out} had no list of mcuq's files, so those that were replaced or removed are kept in {archive}.")
        if tables := unlinked_tables(out):
            tell(f"No report links to {listing(tables)}, which may be out of date. Check before you include them.")
    return files
