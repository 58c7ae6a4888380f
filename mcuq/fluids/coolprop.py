"""The calls of CoolProp. It is imported by the first of them, since that takes seconds.

CoolProp's high-level functions give `inf` for a bad state in an array, and extrapolate below the triple point without
a word. So the states are set one by one through its low-level interface, and a bad one gives NaN.
"""

import re
import threading
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError, listing, suggest

LIBRARY = "CoolProp"
CITATION = "CoolProp: Bell, Wronski, Quoilin and Lemort, Ind. Eng. Chem. Res. 53 (2014) 2498"
LOCK = threading.RLock()  # CoolProp loads its fluids at first use, and its humid air has one state for all threads

_INCOMPRESSIBLE = "INCOMP::"
_REFRIGERANT = re.compile(r"R[- ]?(\d+)", re.IGNORECASE)
_KEYS = {"T": "iT", "p": "iP", "h": "iHmass", "s": "iSmass", "quality": "iQ"}
# CoolProp has no solver for the other three pairs, which can each belong to two states.
_PAIRS = ("T p", "p h", "p s", "h s", "T s", "T quality", "p quality")
_PAIRS_OF_LIQUIDS = ("T p", "p h", "p s")
_IN_GLIDE = "This T lies between the blend's bubble and dew points at this p. Give p with quality or h."
_BELOW_TRIPLE_POINT = 0.011  # K: so much is let pass, since water's tables begin at 0 °C


def library() -> Any:
    try:
        from CoolProp import CoolProp
    except ImportError:
        problem = "real fluids need CoolProp, which the extra mcuq[fluids] brings. Run: pip install CoolProp"
        raise StudyError(problem) from None
    return CoolProp


class Fluid(NamedTuple):
    """A fluid under CoolProp's own name for it."""

    name: str
    is_incompressible: bool
    is_solution: bool

    def new_state(self) -> Any:
        return library().AbstractState("INCOMP" if self.is_incompressible else "HEOS", self.name)


def find_fluid(name: Any) -> Fluid:
    if not isinstance(name, str):
        raise StudyError("its first argument is the name of a fluid in quotes, such as 'Water'.")
    with LOCK:
        return _find_fluid(name)


@cache
def _find_fluid(name: str) -> Fluid:
    lists = ("FluidsList", "incompressible_list_pure", "incompressible_list_solution")
    pure, liquids, solutions = (library().get_global_param_string(key).split(",") for key in lists)
    bare = name.removeprefix(_INCOMPRESSIBLE)
    if bare == name:
        try:
            return Fluid(library().AbstractState("HEOS", name).name(), False, False)
        except (ValueError, RuntimeError):
            pass
    if bare in (*liquids, *solutions):
        return Fluid(bare, True, bare in solutions)
    solution = bare.replace("[", "-").partition("-")[0]
    if solution in solutions:
        raise StudyError(f"write '{solution}' alone, and give its share as in concentration=0.3.")
    if "&" in name or name.lower().endswith(".mix"):
        raise StudyError(f"'{name}' is a mixture. Only the blends that CoolProp treats as one fluid work, as 'R410A'.")
    raise StudyError(f"CoolProp has no fluid '{name}'.{_suggestion(name, [*pure, *liquids, *solutions])}")


def _suggestion(name: str, known: list[str]) -> str:
    """A refrigerant's number is no spelling: one that is nearly the same is another fluid."""
    if not (number := _REFRIGERANT.match(name)):
        return suggest(name, known)
    same = [other for other in known if (found := _REFRIGERANT.match(other)) and found[1] == number[1]]
    stem = f"R{name[number.start(1) :]}".casefold()
    choices = [other for other in same if other.casefold().startswith(stem)] or same
    if not choices:
        return " Of the blends, only those that it treats as one fluid work, as 'R410A'."
    return f" With that number it has {listing(map(repr, sorted(choices)))}."


def of_states(fluid: Fluid, read: Callable[[Any], float], given: Mapping[str, Any], concentration: Any = None) -> Array:
    """What `read` takes from each state, or NaN. If no state exists, the ValueError says why."""
    _check_arguments(fluid, given, concentration)
    coolprop = library()
    first_key, second_key = (getattr(coolprop, _KEYS[name]) for name in given)
    pair, is_swapped, _ = coolprop.generate_update_pair(first_key, 0.0, second_key, 1.0)
    arguments = list(given.values())[:: -1 if is_swapped else 1]
    with LOCK:
        state = fluid.new_state()
        coldest = state.Tmin() - _BELOW_TRIPLE_POINT

        def of_state(first: float, second: float, share: float) -> float:
            nonlocal state
            try:
                if fluid.is_solution:
                    (state.set_volu_fractions if state.using_volu_fractions() else state.set_mass_fractions)([share])
                state.update(pair, first, second)
            except (ValueError, RuntimeError) as error:
                state = fluid.new_state()  # a solver that fails may leave its guess of the phase behind
                is_in_glide = "pseudo-pure" in str(error) and given.keys() == {"T", "p"}
                hint = _IN_GLIDE if is_in_glide else _hint(given)
                raise ValueError(f"CoolProp says: {str(error).rstrip('. ')}. {hint}") from None
            if state.T() < coldest:
                raise ValueError(f"{fluid.name} has no fluid state below {state.Tmin():.6g} K. {_hint(given)}")
            return read(state)

        return each(of_state, *arguments, 0.0 if concentration is None else concentration)


def each(function: Callable[..., float], *arguments: Any) -> Array:
    """A function of floats on arrays, with NaN where it fails. If it fails everywhere, its error is raised."""
    arrays = np.broadcast_arrays(*(np.asarray(argument, dtype=float) for argument in arguments))
    out = np.full(arrays[0].shape, np.nan)
    places = np.flatnonzero(np.isfinite(arrays).all(axis=0))
    results = []
    problem = None
    for sample in zip(*(array.ravel()[places].tolist() for array in arrays), strict=True):
        try:
            results.append(function(*sample))
        except (ValueError, RuntimeError) as error:
            results.append(np.nan)
            problem = error
    out.flat[places] = results
    out[~np.isfinite(out)] = np.nan
    if problem is not None and np.isnan(out).all():
        raise ValueError(str(problem).strip())
    return out


def _hint(given: Mapping[str, Any]) -> str:
    return "Is p the absolute pressure, and no gauge reading?" if "p" in given else ""


def _check_arguments(fluid: Fluid, given: Mapping[str, Any], concentration: Any) -> None:
    pairs = _PAIRS_OF_LIQUIDS if fluid.is_incompressible else _PAIRS
    if set(given) not in [set(pair.split()) for pair in pairs]:
        choices = "; ".join(pair.replace(" ", " and ") for pair in pairs)
        raise StudyError(
            f"a state of {fluid.name} is fixed by one of these pairs: {choices}. "
            f"This call has {listing(given) or 'none'}."
        )
    if fluid.is_solution and concentration is None:
        raise StudyError(f"{fluid.name} is a solution. Give its share, as in concentration=0.3.")
    if concentration is not None and not fluid.is_solution:
        raise StudyError(f"{fluid.name} is no solution, and takes no concentration.")


def is_boiling(state: Any) -> bool:
    """Whether liquid and vapour are both present."""
    return state.backend_name() != "IncompressibleBackend" and 0 < state.Q() < 1
