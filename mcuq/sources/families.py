"""The distributions of scipy.stats, by name."""

from collections.abc import Mapping

from mcuq.base.messages import StudyError, listing
from mcuq.sources.shapes import Scipy, VonMises

_LARGEST_WHOLE = 2**53  # beyond it every float is whole, and a count could overflow NumPy's integers


def scipy_names() -> list[str]:
    """The names of all the continuous and discrete distributions of one variable."""
    from scipy import stats

    return [name for name in stats.__all__ if isinstance(getattr(stats, name), stats.rv_continuous | stats.rv_discrete)]


def scipy_shape(name: str, parameters: Mapping[str, float]) -> Scipy:
    """The shape of the named distribution, if SciPy can compute it with these parameters."""
    from scipy import stats

    family = getattr(stats, name)
    accepted = [family.shapes, "loc"] if family.shapes else ["loc"]
    if isinstance(family, stats.rv_continuous):
        accepted.append("scale")
    else:  # a study's numbers are floats, but some discrete distributions draw only with counts that are integers
        parameters = {key: _as_count(value) for key, value in parameters.items()}
    try:
        frozen = family(**parameters)
    except (TypeError, ValueError, ArithmeticError):
        raise StudyError(f"scipy.stats.{name} takes the parameters {listing(accepted)}.") from None
    kind = VonMises if name in ("vonmises", "vonmises_line") else Scipy
    try:
        shape = kind(name, frozen)
    except (TypeError, ValueError, ArithmeticError, RuntimeError) as error:
        raise StudyError(f"scipy.stats.{name} cannot compute its moments with these parameters: {error}") from None
    if not shape.scale > 0:
        raise StudyError(f"these parameters are not valid for scipy.stats.{name}, which takes {listing(accepted)}.")
    return shape


def _as_count(value: float) -> float:
    """An integer in place of a whole number."""
    return int(value) if float(value).is_integer() and abs(value) < _LARGEST_WHOLE else value
