"""The fits that a result's own readings only pass through. A repeat takes new readings, and keeps the curve."""

from collections.abc import Collection, Iterator, Sequence

from mcuq.compiler.program import Program, needs
from mcuq.expressions.syntax import Expression, parse
from mcuq.methods.plan.compiling import PlanCompiler
from mcuq.methods.plan.sections import names_in


def calibrations(compiler: PlanCompiler, program: Program, texts: Sequence[str], fresh: Collection[str]) -> set[str]:
    """The fits that these results evaluate or invert at a reading with a `fresh` error, from outside their data."""
    uses = {key: used for key, used in program.uses.items() if not key.startswith("fits.")}

    def reached(keys: tuple[str, ...]) -> list[str]:
        return needs({**uses, "": keys}, "")

    equations = names_in("equations", reached(compiler.outputs.uses(texts)))
    # An unknown takes in the rest of its system, and the equations inside it.
    order = compiler.order
    equations += [step for name in equations for step in (*order.systems.get(name, ()), *order.inner.get(name, ()))]
    trees = [*_trees_of_outputs(compiler, texts), *(order.trees[name] for name in equations)]
    found = set()
    for branch in (branch for tree in trees for branch in tree.walk() if branch.kind == "call"):
        fit = str(branch.args[0].value if branch.value == "invert" and branch.args else branch.value)
        if fit not in program.fits:
            continue
        points = names_in("inputs", program.needs(f"fits.{fit}"))
        tables = {program.inputs[name].reading.table for name in points} - {None}
        read = [name for name in names_in("inputs", reached(order.used_by(branch))) if name not in points]
        outside = [program.inputs[name] for name in read if program.inputs[name].reading.table not in tables]
        if any(use.source in fresh for entry in outside for use in entry.errors):
            found.add(fit)
    return found


def _trees_of_outputs(compiler: PlanCompiler, texts: Sequence[str]) -> Iterator[Expression]:
    """These expressions, and those of the study's outputs that they are or name."""
    outputs = compiler.spec.outputs
    for text in texts:
        if text in outputs:
            sections = [outputs[text]]
        else:
            yield parse(text)
            sections = list(compiler.outputs.named_in(text).values())
        yield from (parse(section.expression) for section in sections if section.expression)
