"""From an error as stated to its shape, standard uncertainty and degrees of freedom (JCGM 100, 4.3)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from mcuq.base.messages import StudyError, listing, located, suggest
from mcuq.compiler.amounts import Amounts, Size
from mcuq.expressions.quantity import Quantity
from mcuq.sources import shapes
from mcuq.study.schema import ColumnAmount, ErrorSection
from mcuq.units.stated import split_number

FORMS = ("u", "U", "half_width", "limits", "resolution", "readings")
_ALIASES = {
    "gaussian": "normal",
    "student": "t",
    "student_t": "t",
    "u_shaped": "arcsine",
    "trapezoidal": "trapezoid",
    "curvilinear": "curvilinear_trapezoid",
}
_PLAIN = {
    "normal": shapes.Normal(),
    "t": shapes.Normal(),
    "rectangular": shapes.Rectangular(),
    "uniform": shapes.Rectangular(),
    "triangular": shapes.Trapezoid(0),
    "arcsine": shapes.Arcsine(),
}
_OWN = (*_PLAIN, "trapezoid", "curvilinear_trapezoid", "lognormal", "truncated_normal")


@dataclass(frozen=True)
class Statement:
    """An error is `shift + u * draw`, in SI."""

    shape: shapes.Shape
    u: Size
    shift: Quantity | float = 0.0
    dof: Quantity | None = None


def states_error(section: ErrorSection) -> bool:
    """Whether a section states an error. One that only qualifies an error is refused."""
    if any(getattr(section, form) is not None for form in FORMS) or section.parameters:
        return True
    for key in ("k", "confidence", "dist", "dof", "digit", "full_scale", "simultaneous"):
        if getattr(section, key) is not None:
            raise StudyError(f"{key} describes an error, but none is stated here. Add one of {listing(FORMS)}.")
    return False


def describe(section: ErrorSection) -> str:
    """The error in the user's own terms."""
    keys = {*FORMS, "k", "confidence", "parameters", "digit", "full_scale"}
    stated = section.model_dump(include=keys, exclude_defaults=True)
    return ", ".join(f"{key} = {_shown(value)}" for key, value in stated.items())


def _shown(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_shown(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{listing(map(_shown, value), 9)}]"
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def interpret(amounts: Amounts, on_input: bool) -> Statement:
    """Any form but readings. `on_input` is for an error written on the input itself."""
    section = amounts.section
    forms = [form for form in FORMS if getattr(section, form) is not None]
    bounded = set(forms) & {"half_width", "limits", "resolution"}
    dist = section.dist or ("rectangular" if bounded else "normal")
    dist = dist.lower().removeprefix("scipy.stats.").replace(" ", "_").replace("-", "_")
    dist = "truncated_normal" if dist == "truncnorm" and "limits" in forms else _ALIASES.get(dist, dist)
    if len(forms) > 1 and not (dist == "truncated_normal" and forms == ["u", "limits"]):
        raise StudyError(f"{' and '.join(forms)} each state an error. Keep one, or name them under errors.NAME.")
    if ("U" in forms) != ((section.k is None) != (section.confidence is None)) or (section.k and section.confidence):
        raise StudyError("U goes with exactly one of k and confidence, as in U = 0.2, k = 2.")
    dof = _dof(amounts)
    if dist == "t" and dof is None and not section.parameters:
        raise StudyError('dist = "t" needs dof.')
    if dist == "truncated_normal":
        return replace(_truncated(amounts, forms, on_input), dof=dof)
    if dist == "lognormal":
        return replace(_lognormal(amounts, forms, dof), dof=dof)
    if dist not in _OWN or (not forms and dist != "curvilinear_trapezoid" and "beta" not in section.parameters):
        return replace(_from_scipy(amounts, dist, forms), dof=dof)
    if not forms:
        raise StudyError(f'dist = "{dist}" needs its size: half_width, limits or u.')
    if bounded and dist in ("normal", "t"):
        raise StudyError(f"a normal error has no {forms[0]}. Give u, or U with k or confidence.")
    shift = 0.0
    with located(f"{amounts.context.key}.{forms[0]}"):
        if forms == ["limits"]:
            low, high = _limits(amounts, on_input)
            size, shift = Size(amounts.constant((high - low) / 2)), (high + low) / 2
        else:
            size = amounts.size(getattr(section, forms[0]))
    shape = _shape(amounts, dist, size, forms[0])
    if dof is None and size.dof is not None:
        dof = amounts.constant(size.dof)
    return Statement(shape, _standard(amounts, size, shape, forms[0], dof), shift, dof)


def _standard(amounts: Amounts, size: Size, shape: shapes.Shape, form: str, dof: Quantity | None) -> Size:
    """The standard uncertainty that an amount in this form means."""
    section = amounts.section
    divisor = amounts.constant(
        {"u": 1, "U": section.k or 1, "resolution": 2 * shape.half_width}.get(form, shape.half_width)
    )
    if section.confidence is not None:
        upper = np.array((1 + _probability(section.confidence)) / 2)
        if dof is not None and isinstance(shape, shapes.Normal):
            divisor = amounts.constant(np.array([shapes.Student(n).quantile(upper) for n in dof.nominal]), dof.index)
        else:
            divisor = amounts.constant(shape.quantile(upper))
    index, (amount, by) = amounts.context.align(size.amount, divisor)
    return replace(size, amount=Quantity(amount / by, index))


def _probability(stated: float | str) -> float:
    number, rest = split_number(stated) if isinstance(stated, str) else (stated, "")
    probability = number / 100 if rest == "%" or number >= 50 else number
    if rest not in ("", "%") or not 0 < probability < 1:
        raise StudyError(f'confidence must be a probability, such as 0.95 or "95 %", but is {stated!r}.')
    return probability


def _dof(amounts: Amounts) -> Quantity | None:
    stated, data = amounts.section.dof, amounts.data
    if stated is None:
        return None
    if isinstance(stated, ColumnAmount):
        table = data.locate(stated.column, stated.data, amounts.reading.table)
        dof = amounts.column(table, stated.column)
    else:
        dof = amounts.constant(stated)
    if dof.nominal.min() < 1:
        raise StudyError(f"dof must be at least 1, but is {dof.nominal.min():g}.")
    return dof


def _parameters(section: ErrorSection, *names: str) -> Mapping[str, float]:
    if set(section.parameters) != set(names):
        wanted = "parameters = { " + ", ".join(f"{name} = ..." for name in names) + " }" if names else "no parameters"
        raise StudyError(f"this distribution takes {wanted}.")
    return section.parameters


def _shape(amounts: Amounts, dist: str, size: Size, form: str) -> shapes.Shape:
    if dist == "trapezoid":
        beta = _parameters(amounts.section, "beta")["beta"]
        if not 0 <= beta <= 1:
            raise StudyError("beta, the width of the top over that of the base, must be from 0 to 1.")
        return shapes.Trapezoid(beta)
    if dist == "curvilinear_trapezoid":
        d, widths = amounts.absolute(_parameters(amounts.section, "d")["d"]), size.amount.nominal
        if form not in ("half_width", "limits") or np.ptp(widths) or not 0 < d < widths[0]:
            raise StudyError("this needs one half_width or limits, and d, their inexactness, between 0 and that width.")
        return shapes.CurvilinearTrapezoid(d / widths[0])
    _parameters(amounts.section)
    return _PLAIN[dist]


def _limits(amounts: Amounts, on_input: bool) -> tuple[float, float]:
    """The limits of the error, in SI."""
    reading = amounts.reading
    low, high = map(amounts.absolute, amounts.section.limits or ())
    if not low < high:
        raise StudyError("the first limit must be below the second.")
    values = reading.numbers.nominal * reading.unit.factor
    lowest, highest = map(amounts.as_value, amounts.section.limits or ())
    if on_input and not reading.has_value:
        return lowest, highest
    if on_input and not low <= 0 <= high and lowest <= values.min() and values.max() <= highest:
        if np.ptp(values):
            raise StudyError("these limits enclose the readings. Give those of the error, such as [-0.1, 0.2].")
        amounts.context.warn(
            "limits_of_value",
            f"these limits enclose the value, so they are taken as limits of {reading.name} itself and not of an error "
            "to add. Leave the value out to confirm that, or write the limits under errors.NAME to add them.",
        )
        return lowest - values[0], highest - values[0]
    return low, high


def _truncated(amounts: Amounts, forms: list[str], on_input: bool) -> Statement:
    from scipy import stats

    _parameters(amounts.section)
    if forms != ["u", "limits"] or amounts.section.u is None or not amounts.reading.has_value:
        raise StudyError("a truncated normal needs a value, the u of the normal before it is cut, and limits.")
    sigma = amounts.size(amounts.section.u).amount.nominal
    if np.ptp(sigma) or sigma[0] <= 0:
        raise StudyError("a truncated normal needs one positive u for all rows.")
    low, high = _limits(amounts, on_input)
    shape = shapes.Scipy("truncated_normal", stats.truncnorm(low / sigma[0], high / sigma[0]))
    return Statement(shape, Size(amounts.constant(shape.scale * sigma[0])), shape.centre * sigma[0])


def _lognormal(amounts: Amounts, forms: list[str], dof: Quantity | None) -> Statement:
    """With u, the value is the mean. With sigma, the value or exp(mu) is the median."""
    section, reading, context = amounts.section, amounts.reading, amounts.context
    value = reading.numbers.with_node(reading.numbers.node * reading.unit.factor)
    if not forms:
        parameters = _parameters(section, *(("sigma",) if reading.has_value else ("mu", "sigma")))
        sigma = parameters["sigma"]
        if not 0 < sigma < 10 or abs(parameters.get("mu", 0)) > 300:
            raise StudyError("sigma, the standard deviation of the logarithm, must be between 0 and 10.")
        median = value if reading.has_value else amounts.constant(math.exp(parameters["mu"]) * amounts.unit.factor)
        _require_positive(median)
        mean = median.node * math.exp(sigma**2 / 2)
        u = Size(median.with_node(mean * math.sqrt(math.expm1(sigma**2))))
        return Statement(shapes.Lognormal(sigma), u, median.with_node(mean - value.node))
    _parameters(section)
    if forms[0] not in ("u", "U") or section.confidence is not None:
        raise StudyError("a lognormal error takes u, U with k, or parameters = { sigma = ... }.")
    _require_positive(value)
    u = _standard(amounts, amounts.size(getattr(section, forms[0])), shapes.Normal(), forms[0], dof)
    ratio = np.divide(*(node.value for node in context.align(u.amount, value)[1]))
    sigmas = np.sqrt(np.log1p(np.maximum(ratio, 1e-12) ** 2))
    return Statement(shapes.Lognormal(float(sigmas[0, 0]) if np.allclose(sigmas, sigmas[0], 1e-9, 0) else sigmas), u)


def _require_positive(value: Quantity) -> None:
    if value.nominal.min() <= 0:
        raise StudyError(
            f"a lognormal quantity needs a positive value{value.index.where(np.flatnonzero(value.nominal <= 0))}."
        )


def _from_scipy(amounts: Amounts, dist: str, forms: list[str]) -> Statement:
    """With u, the distribution gives the shape alone. Without, it is the error as it stands."""
    from scipy import stats

    section = amounts.section
    dist = {"normal": "norm"}.get(dist, dist)
    known = [
        name for name in stats.__all__ if isinstance(getattr(stats, name), stats.rv_continuous | stats.rv_discrete)
    ]
    if dist in _OWN and dist not in known:
        raise StudyError(f'dist = "{dist}" needs its size: half_width, limits or u.')
    if dist not in known:
        raise StudyError(f'there is no distribution "{dist}".{suggest(dist, [*_OWN, *known])}')
    if forms not in ([], ["u"]):
        raise StudyError(f'dist = "{dist}" takes parameters, and u if it is to be scaled; not {forms[0]}.')
    family = getattr(stats, dist)
    names = listing([*([family.shapes] if family.shapes else []), "loc"] + ["scale"] * hasattr(family, "pdf"))
    try:
        shape = shapes.Scipy(dist, family(**section.parameters))
    except (TypeError, ValueError, ArithmeticError):
        raise StudyError(f"scipy.stats.{dist} takes the parameters {names}.") from None
    if not shape.scale > 0:
        raise StudyError(f"these parameters are not valid for scipy.stats.{dist}, which takes {names}.")
    if not shape.has_variance:
        amounts.context.warn(
            "no_variance", f"this {dist} has no variance. The linear method takes its median and its central 68 %."
        )
    if section.u is not None:
        return Statement(shape, amounts.size(section.u))
    factor = amounts.unit.factor
    return Statement(shape, Size(amounts.constant(shape.scale * factor)), shape.centre * factor)
