"""The warnings and notes about a workbook, apart from those about scatter."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import Notice, listing, located
from mcuq.compiler.workbook import SheetModel
from mcuq.graph.index import Index
from mcuq.graph.node import Node
from mcuq.sheets.audit import audit
from mcuq.sheets.places import named
from mcuq.sheets.terms import TESTS, Term
from mcuq.sources.linearisation import Linearisation

if TYPE_CHECKING:
    from mcuq.compiler.cell_steps import CellCompiler

_NEAR = 2.33  # standard uncertainties from a jump, within which over 1 % of the trials lie beyond it
_FINE_STEPS = 1.0  # steps of a rounding in one u. With more, rounding adds under 4 % to u, as 1/12 of a step squared
_SAME = 1e-12  # relative: two sides of a test that are equal as saved
_JUMP = (
    "the errors can carry this across {}, which the linear method does not see. Where the two methods differ, quote "
    "Monte Carlo."
)
_EQUAL = "this tests for an equality that holds as saved, and in no trial. Leave such a cell out of the inputs."
_ROUNDED = (
    "this rounds to a step that is larger than its uncertainty. The linear method takes the error through unrounded. "
    "Monte Carlo rounds in every trial, so its u tells of the rounded figure and may even be 0. For the uncertainty "
    "of the measurement, report a cell before the rounding, or remove it."
)
_TRUNCATED = (
    "this drops the fraction of an uncertain number. No error passes that step in the linear method, and in Monte "
    "Carlo only one that reaches another whole number. If it only serves to show fewer digits, remove it."
)


def check_jump(compiler: "CellCompiler", batch: Sequence[Term], args: Sequence[Node]) -> None:
    """Warn where a step that is not continuous may lose an error."""
    context = compiler.context
    name = batch[0].name
    is_whole = name.startswith("whole") or name == "floor"
    if name not in (*TESTS, "sign") and not name.startswith("round") and not is_whole:
        return
    node = args[0] - args[1] if name in TESTS else args[0]
    x, u = node.value[:, 0], context.linearisation.uncertainty(node)

    def warn(code: str, message: str, found: Array) -> None:
        if len(rows := np.flatnonzero(np.broadcast_to(found & (u > 0), len(batch)))):
            with context.at(compiler.key(batch[row] for row in rows.tolist())):
                context.warn(code, message)

    if name.startswith("round"):
        warn("rounded_cell", _ROUNDED, u < _FINE_STEPS)
    elif name.startswith("whole") and batch[0].detail != "MOD":
        warn("rounded_cell", _TRUNCATED, u > 0)
    elif is_whole:
        warn("not_smooth", _JUMP.format("a jump"), np.abs(x - np.rint(x)) < _NEAR * u)
    elif name in ("equal", "not_equal"):
        warn("not_smooth", _EQUAL, np.abs(x) <= _SAME * np.abs(args[0].value[:, 0]))
    else:
        warn("not_smooth", _JUMP.format("the limit of a test or a look-up"), np.abs(x) < _NEAR * u)


def of_output(
    model: SheetModel, linearisation: Linearisation, name: str, node: Node, index: Index
) -> Iterator[tuple[str, str]]:
    """The codes and messages for an output, whose node holds the sheet's numbers."""
    result = model.results[f"equations.{name}"]
    if not result.inputs and not node.leaves:
        yield (
            "zero_uncertainty",
            f"no input reaches {result.place.area}, so it has no uncertainty. If it should have one, look for a "
            "pasted value or a typed number on the way, or for an input with the wrong cells.",
        )
    stated = model.study.outputs[name].u_cells
    if stated is None:
        return
    with located(f"outputs.{name}.u_cells"):
        cells, theirs = model.beside(stated, result.place, proven=False)
    ours = np.broadcast_to(linearisation.uncertainty(node), len(index))[index.shown]
    ours, theirs = np.broadcast_arrays(ours, np.abs(theirs))
    places = [cell.address for cell in result.place.cells]
    pairs = (f"{a:.3g} against {b:.3g} for {place}" for place, a, b in zip(places, theirs, ours, strict=True))
    ratios = theirs[ours > 0] / ours[ours > 0]
    span = " to ".join(dict.fromkeys(f"{ratio:.3g}" for ratio in (ratios.min(), ratios.max()))) if len(ratios) else ""
    yield (
        "workbook_uncertainty",
        f"the workbook's own uncertainty in {named(cells)} is {f'{span} times' if span else 'beside'} the linear "
        f"standard uncertainty here: {listing(pairs, 5)}.",
    )


def of_workbook(model: SheetModel, reached: Collection[str]) -> Iterator[Notice]:
    """`reached` are the keys of the study file that some output rests on."""
    if unproven := model.calculation.unproven:
        yield Notice(
            "no_saved_values",
            f"{model.book.path.name} has no saved value for {named(unproven)}, so nothing shows that a spreadsheet "
            "calculates the same. To have that checked, open the workbook and save it.",
        )
    behind = {key.partition(".")[2]: result.behind for key, result in model.results.items() if key in reached}
    for notice in audit(model.book, behind, model.calculation.marks):
        yield replace(notice, outputs=tuple(name for name in notice.outputs if name in model.study.outputs))
    for name, place in model.inputs.items():
        key = f"inputs.{name}"
        if key not in reached:
            yield Notice(
                "unreached_cells",
                f"{key}: no result rests on {named(place.cells)}, so its errors enter none. Check the address, and "
                "whether a value was pasted in place of a formula.",
            )
        elif key in model.results:
            formulas = [cell for cell in place.cells if cell in model.book.formulas]
            yield Notice(
                "input_on_formula",
                f"{key}: {named(formulas)} is calculated by a formula. This input's errors are added to what that "
                "gives, with any errors that it carries already.",
            )
