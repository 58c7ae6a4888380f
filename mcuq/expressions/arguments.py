"""Reading the arguments of a call of a built-in function."""

from mcuq.base.messages import StudyError, listing
from mcuq.expressions.quantity import Quantity
from mcuq.expressions.scope import Scope
from mcuq.expressions.syntax import Expression
from mcuq.graph.groups import Groups
from mcuq.graph.index import Index


def arguments(tree: Expression, usage: str, count: int, *keywords: str) -> tuple[Expression, ...]:
    """The arguments of a call that must have so many, and no keywords but these. `usage` is for the message."""
    if len(tree.args) != count or any(name not in keywords for name, _ in tree.keywords):
        raise StudyError(f'"{tree.text[:200]}" must have the form {tree.value}({usage}).')
    return tree.args


def quantities(scope: Scope, tree: Expression, usage: str) -> list[Quantity]:
    """The arguments as quantities. There must be one for each name in `usage`."""
    return [scope.lower(arg) for arg in arguments(tree, usage, usage.count(",") + 1)]


def grouping(scope: Scope, tree: Expression, index: Index) -> tuple[Index, Groups]:
    """The groups that a call's `over` or `by` asks for. With neither, all rows are one group."""
    given = {name: scope.literal(value) for name, value in tree.keywords if name in ("over", "by")}
    if len(given) > 1:
        raise StudyError(f"{tree.value} takes over (the keys to remove) or by (the keys to keep), not both.")
    if not index.keys:
        raise StudyError(f'"{tree.text[:200]}" has nothing to reduce: its argument is a single value.')
    keys = [str(key) for value in given.values() for key in (value if isinstance(value, list) else [value])]
    if "over" in given:
        for key in keys:
            if key not in index.keys:
                hint = f" To keep one result for each {key}, write by='{key}'." if key in index.columns else ""
                raise StudyError(f'"{key}" is not a key here; the keys are {listing(index.keys)}.{hint}')
        keys = [key for key in index.keys if key not in keys]
    kept, member = index.group(keys)
    return kept, Groups(member)
