"""The words and cells that several tables and figures share."""

from mcuq.base.rounding import percent, significant
from mcuq.report.table import Cell, Number
from mcuq.results.advice import METHOD_NAMES, NOTABLE_GAP, size_of_fault, why_none
from mcuq.results.records import Key, Row, labelled
from mcuq.results.run import Result


def level(result: Result) -> str:
    return f"{100 * result.coverage:g} %"


def with_unit(text: str, unit: str) -> str:
    return f"{text} ({unit})" if unit else text


def key_text(key: Key) -> str:
    """A key as it stands between the brackets of a result's label."""
    return labelled("", key).removeprefix(" [").removesuffix("]")


def basis(assumed: bool) -> str:
    return "assumed" if assumed else ""


def sentences(*texts: str) -> str:
    """Those that are not empty, as one paragraph."""
    return " ".join(filter(None, texts))


def linear_verdict(row: Row) -> str:
    """What Monte Carlo says of the linear result, in a few words."""
    if row.verdict is not None and row.verdict.cause == "angle_cut":
        return "confirmed, but for a turn" if row.recommended else "unconfirmed"
    if row.linear_valid is not False and not row.needs_monte_carlo:
        return "valid" if row.linear_valid else "undecided"
    gap = row.verdict.relative_gap if row.verdict else None
    if gap is None or not row.linear.u:
        return "invalid"
    if row.recommended is None:
        return "unconfirmed"
    if row.needs_monte_carlo:
        return f"off by {percent(gap)}" if gap > NOTABLE_GAP else f"off: {size_of_fault(row)}"
    return f"maybe {percent(gap)} off" if gap > NOTABLE_GAP else f"close, {percent(gap)} off"


def method_to_quote(row: Row) -> str:
    return METHOD_NAMES[row.recommended.method] if row.recommended else "neither"


def advice(row: Row) -> str:
    """Why a result's figures are the ones to quote, or why it has none."""
    return row.recommended.reason if row.recommended else f"There are no figures to quote: {why_none(row)}."


def key_cells(key: Key) -> list[Cell]:
    return [label if isinstance(label, str) else Number(str(label), label) for label in key.values()]


def share(fraction: float | None) -> Cell:
    return None if fraction is None else Number(percent(fraction), fraction)


def relative(fraction: float | None) -> str:
    """A relative uncertainty, which may be parts in a million."""
    return f"{significant(100 * fraction, 2)} %" if fraction and fraction < 0.01 else percent(fraction)


def loose(value: float | None, digits: int = 3) -> Cell:
    return None if value is None else Number(significant(value, digits), value)
