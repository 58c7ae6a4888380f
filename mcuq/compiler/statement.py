"""From an error as stated to its shape, standard uncertainty and degrees of freedom (JCGM 100, 4.3)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from mcuq.base.messages import StudyError, listing, located, suggest
from mcuq.compiler.amounts import Amounts, Sides, Size, sides_of
from mcuq.expressions.quantity import Quantity
from mcuq.sources import shapes
from mcuq.sources.families import scipy_names, scipy_shape
from mcuq.study.schema import ColumnAmount, ErrorSection, ExpressionAmount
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
    "t": shapes.Normal(),  # its degrees of freedom make it a t when it is drawn
    "rectangular": shapes.Rectangular(),
    "uniform": shapes.Rectangular(),
    "triangular": shapes.Trapezoid(0),
    "arcsine": shapes.Arcsine(),
}
_BUILT_IN = (*_PLAIN, "trapezoid", "curvilinear_trapezoid", "lognormal", "truncated_normal")
_BOUNDED_FORMS = {"half_width", "limits", "resolution"}

_LEAST_PERCENTAGE = 50  # a bare confidence from here up is in per cent
# These bounds on the logarithm's parameters keep a lognormal's u, about exp(μ + σ²), within the range of a double.
_MAX_SIGMA = 10
_MAX_MU = 300
_LEAST_RELATIVE_U = 1e-12  # of a lognormal, whose standardised draw would be 0 / 0 for a u of zero
_SAME_SIGMA = 1e-9  # relative: rows whose σ differ by rounding alone have one shape


@dataclass(frozen=True)
class Statement:
    """An error is `shift + u * draw`, in SI."""

    shape: shapes.Shape
    u: Size
    shift: Quantity | float = 0.0
    dof: Quantity | None = None
    readings: Quantity | None = None  # how many there are in each group, for the error of their mean


def states_error(section: ErrorSection) -> bool:
    """Whether a section states an error. One that only qualifies an error is refused."""
    if any(getattr(section, form) is not None for form in FORMS) or section.parameters:
        return True
    for key in ("k", "confidence", "dist", "dof", "digit", "full_scale", "simultaneous", "independent"):
        if getattr(section, key) is not None:
            or_parameters = ", or parameters with at least one entry, such as { scale = 1 }" if key == "dist" else ""
            raise StudyError(
                f"{key} describes an error, but none is stated here. Add one of {listing(FORMS)}{or_parameters}."
            )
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
    dist = _distribution_name(section, forms)
    if len(forms) > 1 and not (dist == "truncated_normal" and forms == ["u", "limits"]):
        raise StudyError(f"{' and '.join(forms)} each state an error. Keep one, or name them under errors.NAME.")
    has_one_coverage = (section.k is None) != (section.confidence is None)
    if ("U" in forms) != has_one_coverage or (section.k and section.confidence):
        raise StudyError("U goes with exactly one of k and confidence, as in U = 0.2, k = 2.")
    dof = _dof(amounts)
    if forms in (["u"], ["U"]) and (sides := sides_of(getattr(section, forms[0]))):
        return _asymmetric(amounts, sides, forms[0])
    if dist == "t" and dof is None and not section.parameters:
        raise StudyError('dist = "t" needs dof.')
    if dist == "truncated_normal":
        return replace(_truncated(amounts, forms, on_input), dof=dof)
    if dist == "lognormal":
        return replace(_lognormal(amounts, forms, dof), dof=dof)
    # A built-in name without a size may be SciPy's too, unless its parameters are those of the built-in shape.
    has_built_in_parameters = dist == "curvilinear_trapezoid" or "beta" in section.parameters
    if dist not in _BUILT_IN or not (forms or has_built_in_parameters):
        return replace(_from_scipy(amounts, dist, forms), dof=dof)
    if not forms:
        raise StudyError(f'dist = "{dist}" needs its size: half_width, limits or u.')
    return _symmetric(amounts, dist, forms[0], dof, on_input)


def _distribution_name(section: ErrorSection, forms: list[str]) -> str:
    """The distribution in one spelling. Without one, bounds mean a rectangular error (JCGM 100, 4.3.7)."""
    if not section.dist:
        return "normal" if _BOUNDED_FORMS.isdisjoint(forms) else "rectangular"
    dist = section.dist.lower().removeprefix("scipy.stats.").replace(" ", "_").replace("-", "_")
    if dist == "truncnorm" and "limits" in forms:
        return "truncated_normal"
    return _ALIASES.get(dist, dist)


def _symmetric(amounts: Amounts, dist: str, form: str, dof: Quantity | None, on_input: bool) -> Statement:
    """An error of a built-in symmetric shape. Limits centre it between them."""
    if form in _BOUNDED_FORMS and dist in ("normal", "t"):
        raise StudyError(f"a normal error has no {form}. Give u, or U with k or confidence.")
    shift = 0.0
    with located(f"{amounts.context.key}.{form}"):
        if form == "limits":
            low, high = _limits(amounts, on_input)
            size = Size(amounts.constant((high - low) / 2))
            shift = (high + low) / 2
        else:
            size = amounts.size(getattr(amounts.section, form))
    shape = _shape(amounts, dist, size, form)
    if dof is None and size.dof is not None:
        dof = amounts.constant(size.dof)
    return Statement(shape, _standard(amounts, size, shape, form, dof), shift, dof)


def _asymmetric(amounts: Amounts, sides: Sides, form: str) -> Statement:
    """An error stated as +a/-b. The value is the median, and each side is half of a normal."""
    section = amounts.section
    if section.dist is not None or section.dof is not None or section.parameters:
        raise StudyError("an asymmetric error has its own shape, so it takes no dist, parameters or dof.")
    with located(f"{amounts.context.key}.{form}"):
        sizes = [_standard(amounts, amounts.size(side), shapes.Normal(), form, None) for side in sides]
        # All rows have one shape, so the ratio of the sides must not depend on the reading.
        is_relative = [size.sign is not None for size in sizes]
        if any(size.mixed for size in sizes) or is_relative[0] != is_relative[1]:
            raise StudyError("the two sides must both be fixed amounts, or both fractions of the reading.")
        if is_relative[0] and amounts.reading.numbers.nominal.min() < 0:
            raise StudyError("a fraction of a negative reading leaves open which side is which. Give fixed amounts.")
    above, below = (size.amount for size in sizes)
    largest_above = float(above.nominal.max())
    largest_below = float(below.nominal.max())
    if largest_above == largest_below:
        return Statement(shapes.Normal(), sizes[0])
    # The shape is in units of the sum of the sides, which is then the one amount that differs between rows.
    largest_width = largest_above + largest_below
    shape = shapes.Asymmetric(largest_above / largest_width, largest_below / largest_width)
    width = above.node + below.node
    return Statement(shape, Size(above.with_node(width * shape.scale)), above.with_node(width * shape.centre))


def _standard(amounts: Amounts, size: Size, shape: shapes.Shape, form: str, dof: Quantity | None) -> Size:
    """The standard uncertainty that an amount in this form means."""
    index, (amount, divisor) = amounts.context.align(size.amount, _divisor(amounts, shape, form, dof))
    return replace(size, amount=Quantity(amount / divisor, index))


def _divisor(amounts: Amounts, shape: shapes.Shape, form: str, dof: Quantity | None) -> Quantity:
    """How many standard uncertainties the stated amount is."""
    section = amounts.section
    if section.confidence is not None:  # 4.3.4: the quantile at the upper end of a central interval
        upper = np.array((1 + _probability(section.confidence)) / 2)
        if dof is not None and isinstance(shape, shapes.Normal):
            return amounts.constant(np.array([shapes.Student(n).quantile(upper) for n in dof.nominal]), dof.index)
        return amounts.constant(shape.quantile(upper))
    if form == "u":
        return amounts.constant(1)
    if form == "U":  # 4.3.3
        return amounts.constant(section.k or 1)
    if form == "resolution":  # F.2.2.1: one step of the display is the full width
        return amounts.constant(2 * shape.half_width)
    return amounts.constant(shape.half_width)


def _probability(stated: float | str) -> float:
    number, rest = split_number(stated) if isinstance(stated, str) else (stated, "")
    probability = number / 100 if rest == "%" or number >= _LEAST_PERCENTAGE else number
    if rest not in ("", "%") or not 0 < probability < 1:
        raise StudyError(f'confidence must be a probability, such as 0.95 or "95 %", but is {stated!r}.')
    return probability


def _dof(amounts: Amounts) -> Quantity | None:
    stated = amounts.section.dof
    if stated is None:
        return None
    if isinstance(stated, ColumnAmount):
        table = amounts.data.locate(stated.column, stated.data, amounts.reading.table)
        dof = amounts.column(table, stated.column)
    elif isinstance(stated, ExpressionAmount):
        with located(f"{amounts.context.key}.dof"):
            dof = amounts.evaluated(stated).quantity
            if not dof.unit.is_pure:
                raise StudyError(f"must be a pure number, but is {dof.unit.described}.")
    else:
        dof = amounts.constant(stated)
    if dof.nominal.min() < 1:
        where = dof.index.where([int(dof.nominal.argmin())])
        raise StudyError(f"dof must be at least 1, but is {dof.nominal.min():g}{where}.")
    return dof


def _parameters(section: ErrorSection, *names: str) -> Mapping[str, float]:
    """The section's parameters, which must be just these."""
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
        d = amounts.absolute(_parameters(amounts.section, "d")["d"])
        widths = size.amount.nominal
        if form not in ("half_width", "limits") or np.ptp(widths) or not 0 < d < widths[0]:
            raise StudyError("this needs one half_width or limits, and d, their inexactness, between 0 and that width.")
        return shapes.CurvilinearTrapezoid(d / widths[0])
    _parameters(amounts.section)
    return _PLAIN[dist]


def _limits(amounts: Amounts, on_input: bool) -> tuple[float, float]:
    """The limits of the error, in SI.

    Limits on the input itself are those of its value if it has no other, or if they enclose the value but not zero.
    """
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
    """A normal error that is cut at the limits. Its u and its mean are those that remain after the cut."""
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
    section = amounts.section
    reading = amounts.reading
    value = reading.numbers.with_node(reading.numbers.node * reading.unit.factor)
    if not forms:
        return _lognormal_from_sigma(amounts, value)
    _parameters(section)
    form = forms[0]
    if form not in ("u", "U") or section.confidence is not None:
        raise StudyError("a lognormal error takes u, U with k, or parameters = { sigma = ... }.")
    _require_positive(value)
    u = _standard(amounts, amounts.size(getattr(section, form)), shapes.Normal(), form, dof)
    _, (u_node, mean_node) = amounts.context.align(u.amount, value)
    relative_u = np.maximum(u_node.value / mean_node.value, _LEAST_RELATIVE_U)
    sigmas = np.sqrt(np.log1p(relative_u**2))  # σ² = ln(1 + (u / mean)²), as (rows, 1)
    if np.allclose(sigmas, sigmas[0], rtol=_SAME_SIGMA, atol=0):
        return Statement(shapes.Lognormal(float(sigmas[0, 0])), u)
    return Statement(shapes.Lognormal(sigmas), u)


def _lognormal_from_sigma(amounts: Amounts, value: Quantity) -> Statement:
    """The mean is median · exp(σ² / 2), and u is mean · √(exp(σ²) - 1)."""
    has_value = amounts.reading.has_value
    names = ("sigma",) if has_value else ("mu", "sigma")
    parameters = _parameters(amounts.section, *names)
    sigma = parameters["sigma"]
    if not 0 < sigma < _MAX_SIGMA or abs(parameters.get("mu", 0)) > _MAX_MU:
        raise StudyError(f"sigma, the standard deviation of the logarithm, must be between 0 and {_MAX_SIGMA}.")
    median = value if has_value else amounts.constant(math.exp(parameters["mu"]) * amounts.unit.factor)
    _require_positive(median)
    mean = median.node * math.exp(sigma**2 / 2)
    u = Size(median.with_node(mean * math.sqrt(math.expm1(sigma**2))))
    return Statement(shapes.Lognormal(sigma), u, shift=median.with_node(mean - value.node))


def _require_positive(value: Quantity) -> None:
    if value.nominal.min() <= 0:
        raise StudyError(
            f"a lognormal quantity needs a positive value{value.index.where(np.flatnonzero(value.nominal <= 0))}."
        )


def _from_scipy(amounts: Amounts, dist: str, forms: list[str]) -> Statement:
    """With u, the distribution gives the shape alone. Without, it is the error as it stands."""
    section = amounts.section
    dist = {"normal": "norm"}.get(dist, dist)
    known = scipy_names()
    if dist in _BUILT_IN and dist not in known:
        raise StudyError(f'dist = "{dist}" needs its size: half_width, limits or u.')
    if dist not in known:
        raise StudyError(f'there is no distribution "{dist}".{suggest(dist, [*_BUILT_IN, *known])}')
    if forms not in ([], ["u"]):
        raise StudyError(f'dist = "{dist}" takes parameters, and u if it is to be scaled; not {forms[0]}.')
    shape = scipy_shape(dist, section.parameters)
    if not shape.has_variance:
        amounts.context.warn(
            "no_variance",
            f"SciPy finds no variance for this {dist}. The linear method takes its median and its central 68 %.",
        )
    if section.u is not None:
        return Statement(shape, amounts.size(section.u))
    factor = amounts.unit.factor
    return Statement(shape, Size(amounts.constant(shape.scale * factor)), shape.centre * factor)
