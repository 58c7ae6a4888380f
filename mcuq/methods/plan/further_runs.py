"""The studies to which a plan cannot add runs. A planned run copies one that was made, which here would mislead."""

import numpy as np

from mcuq.base.messages import StudyError
from mcuq.compiler.amount_expressions import expressions_in
from mcuq.compiler.amounts import Reading
from mcuq.compiler.compile import Compiler, Part
from mcuq.compiler.program import Program
from mcuq.expressions.context import Context
from mcuq.expressions.syntax import parse
from mcuq.methods.plan.runs import Runs, is_of_table
from mcuq.methods.plan.sections import error_section, names_in
from mcuq.study.schema import StudyFile

_ASK_FOR_REPEATS = "Ask for repeats with resolve in [plan.decisions]"


def refuse_copies(context: Context, runs: Runs) -> None:
    """Refuse the windows, the means of `type_a` and the curves that the new ones among these runs would enter."""
    refuse_rows_of_a_log(context, runs.name)
    for averaged in context.averaged:
        if is_of_table(averaged.rows, runs.name):
            raise StudyError(
                f"further runs of data.{runs.name} cannot be planned for {averaged.name}, since runs that have "
                f"not been made have no scatter. {_ASK_FOR_REPEATS}, or state that error as readings."
            )
    _refuse_rows_of_a_curve(context, runs)


def refuse_rows_of_a_log(context: Context, table: str) -> None:
    """New rows would move the windows of a table, or fall outside them."""
    for cut in context.windows.cuts.values():
        if is_of_table(cut.window.log.index, table):
            raise StudyError(
                f"further rows of data.{table} cannot be planned, since it is a log from which {cut.text[:200]} takes "
                "a window. Plan on a table with one row for each run, such as the results of this study."
            )


def _refuse_rows_of_a_curve(context: Context, runs: Runs) -> None:
    """A repeat may bring a whole curve of its own, but no curve may run on into copies of its points."""
    for function, rows, curve_of_row in context.curves:
        if not is_of_table(rows, runs.name) or not set(runs.keys) <= set(rows.columns):
            continue
        by_labels = {labels: run for run, labels in enumerate(zip(*map(runs.labels, runs.keys), strict=True))}
        run_of_row = np.array([by_labels[labels] for labels in rows.tuples(runs.keys)])
        points = set(zip(curve_of_row.tolist(), run_of_row.tolist(), strict=True))
        if len({(curve, runs.origin[run]) for curve, run in points}) < len(points):
            raise StudyError(
                f"further rows of data.{runs.name} cannot be planned, since {function} would take them for further "
                f"points of a curve that is already measured. {_ASK_FOR_REPEATS}, or buy readings with average."
            )


def refuse_covariance(study: StudyFile, reading: Reading, runs: Runs, made: Runs) -> None:
    """Refuse a covariance matrix on any runs but those made."""
    if study.inputs[reading.name].covariance is None or reading.table != runs.name:
        return
    if runs.new.any() or not np.array_equal(runs.origin, np.arange(len(made))):
        raise StudyError(
            "new runs cannot be planned, since a covariance matrix belongs to the runs made and says nothing of "
            "others. State its parts as errors: one that is drawn for each run, and shared ones with per = [].",
            f"inputs.{reading.name}.covariance",
        )


def refuse_errors_from_std(compiler: Compiler, program: Program, table: str) -> None:
    """Refuse an error of the runs that is stated by their `std`. Copies of them scatter less than new ones would."""
    for name, entry in program.inputs.items():
        for use in entry.errors if entry.reading.table == table else ():
            for _, stated in expressions_in(error_section(compiler.study, program, use.source)):
                equations = names_in("equations", compiler.needed(Part(keys=[f"inputs.{name}"])))
                trees = [parse(stated.expression), *(compiler.order.trees[equation] for equation in equations)]
                if any(branch.kind == "call" and branch.value == "std" for tree in trees for branch in tree.walk()):
                    raise StudyError(
                        f"further runs of data.{table} cannot be planned, since this error rests on the std of runs "
                        'that have not been made. State it as u = { repeats = "column" }, or as a number.',
                        use.key,
                    )
