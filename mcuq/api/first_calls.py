"""The first calls of a user's function, which show how it takes its arguments and what it returns."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mcuq.api.adapter import Adapter, is_pint
from mcuq.api.given import has_uncertainty
from mcuq.api.study import Study
from mcuq.base.messages import StudyError
from mcuq.expressions.own_function import plain_values, works_row_by_row
from mcuq.expressions.plain_call import same
from mcuq.expressions.quantity import Quantity
from mcuq.graph.samples import has_imaginary_part
from mcuq.registry.own import OwnFunction


def as_series(function: OwnFunction, stated: Mapping[str, Any], data: Any) -> dict[str, Any]:
    """A Series with the rows of `data` for each argument that is one of its columns."""
    import pandas as pd

    columns = [name for name in function.arguments if isinstance(stated[name], Mapping) and "column" in stated[name]]
    return {name: pd.Series(0.0, index=data.index, name=name) for name in columns if data is not None}


def refuse_ambiguous_lists(function: OwnFunction, numbers: Mapping[str, Quantity], stated: Mapping[str, Any]) -> None:
    """A list in an input's table may be the user's own, or only the way in which a study writes an array."""
    adapter = function.function
    assert isinstance(adapter, Adapter)
    values = plain_values(function, numbers)
    lists = [name for name, form in adapter.forms.items() if type(form) is list and isinstance(stated[name], Mapping)]
    if not lists:
        return
    as_arrays = replace(adapter, forms={name: form for name, form in adapter.forms.items() if name not in lists})
    try:
        one, other = (
            np.hstack([_numbers("", name, result) for name, result in each.results(values).items()])
            for each in (adapter, as_arrays)
        )
    except Exception:  # it takes only one of them, or its error is reported later
        return
    if one.shape != other.shape or not same(one[:, None], other[:, None]):
        raise StudyError(
            f"{adapter.name} gives other results for a list than for an array, as `2 * x` does. Give the value as "
            "np.array([...]), and if the function needs a list, let it call list() on that.",
            f"inputs.{lists[0]}",
        )


def _refuse_shared_names(adapter: Adapter, columns: Mapping[str, Any]) -> None:
    """After `b = a`, the step `b += 1` changes a column `a` but not a float. Only the author knows which is meant."""
    is_changed = False

    def watched(*args: Any, **named: Any) -> Any:
        nonlocal is_changed
        arrays = [
            (value, value.copy())
            for value in (*args, *named.values())
            if isinstance(value, np.ndarray) and value.dtype.kind == "f"
        ]
        result = adapter.function(*args, **named)
        is_changed = not all(np.array_equal(*pair, equal_nan=True) for pair in arrays)
        return result

    as_arrays = {name: value[-1:] if np.ndim(value) else value for name, value in columns.items()}
    as_floats = {name: float(np.ravel(value)[-1]) for name, value in columns.items()}
    try:
        one, other = (
            np.hstack([_numbers("", name, result) for name, result in each.results(values).items()])
            for each, values in ((replace(adapter, function=watched), as_arrays), (adapter, as_floats))
        )
    except Exception:  # it takes no single row
        return
    if is_changed and one.shape == other.shape and not same(one[:, None], other[:, None]):
        raise StudyError(
            f"{adapter.name} changes a column in place, and so gives other results than for the floats of one row. "
            "Write a step such as `b += c` as `b = b + c`."
        )


def tried(
    function: OwnFunction, numbers: Mapping[str, Quantity], bare: Study, series: Mapping[str, Any]
) -> tuple[OwnFunction, dict[str, Any]]:
    """Call the function at the nominal inputs, in the first way that it takes.

    The ways are the user's own sequences, arrays, arrays of floats, the first row, and the columns as `series`.
    """
    own = function.function
    assert isinstance(own, Adapter)
    on_floats = replace(own, forms={})
    columns = plain_values(function, numbers)
    arrays = [name for name, stated in function.arguments.items() if stated.is_array]
    on_arrays = replace(own, forms={name: np.asarray(form) for name, form in own.forms.items()})
    attempts = [(adapter, columns) for adapter in ((own, on_arrays, on_floats) if own.forms else (own,))]
    if arrays and len({numbers[name].index for name in arrays}) == 1:
        attempts.append((on_floats, {name: float(np.ravel(value)[0]) for name, value in columns.items()}))
    last = attempts[-1][1]
    if series:
        attempts.append((replace(own, forms={**series, **own.forms}), columns))
    errors: list[Exception] = []
    for adapter, values in attempts:
        function = replace(function, function=adapter)
        try:
            results = adapter.results(values)
            again = adapter.results(values)
        except Exception as error:
            errors.append(error)
            continue
        plain = {name: _numbers(adapter.name, name, result) for name, result in results.items()}
        if values is not last and not any(np.isfinite(result).any() for result in plain.values()):
            continue  # it may have caught its own error, and returned NaN
        if not plain or not all(
            np.array_equal(plain[name], _numbers(adapter.name, name, again[name]), True) for name in plain
        ):
            raise StudyError(f"{adapter.name} must return the same results each time that it gets the same arguments.")
        single = frozenset(name for name, result in plain.items() if not result.ndim)
        if values is not columns:
            if len(single) < len(plain):
                raise StudyError(f"{adapter.name} takes one row at a time, so each of its results must be one number.")
            return function, results
        function = replace(function, single=single)
        if not arrays:
            return replace(function, reduces=len(single) < len(plain)), results
        _refuse_shared_names(adapter, columns)
        stripped = replace(function, function=with_pint(adapter, results))
        if works_row_by_row(bare.program.scope.context, stripped, numbers):
            return replace(function, function=on_floats), results
        return replace(function, reduces=True), results
    said = "; called another way, ".join(dict.fromkeys(f"{type(error).__name__}: {error}" for error in errors))
    raise StudyError(f"{adapter.name} fails at the nominal inputs: {said}") from errors[0]


def _numbers(function: str, name: str, result: Any) -> Any:
    """One result as an array of no or one dimension."""
    subject = function if name == function else f"the result {name} of {function}"
    try:
        if isinstance(result, list) and any(map(is_pint, result)):
            raise TypeError
        numbers = np.asarray(result.magnitude if is_pint(result) else result)
    except (ValueError, TypeError):
        numbers = np.array(None)
    if numbers.dtype.kind == "O" and any(map(has_uncertainty, numbers.ravel())):
        raise StudyError(f"{subject} has an uncertainty of its own. Make each uncertain value an argument.")
    if numbers.dtype.kind not in "biufc" or numbers.ndim > 1 or not numbers.size:
        raise StudyError(f"{subject} must give a number or a one-dimensional array, not {repr(result)[:60]}.")
    if has_imaginary_part(numbers).any():
        raise StudyError(f"{subject} is complex. Return its modulus, or its real and imaginary parts.")
    return numbers.real.astype(float)


def with_pint(adapter: Adapter, results: Mapping[str, Any]) -> Adapter:
    """The adapter that takes each pint result in the unit which it has at the nominal inputs."""
    quantities = {name: result for name, result in results.items() if is_pint(result)}
    kind = next((type(result) for result in quantities.values()), adapter.quantity)
    return replace(adapter, quantity=kind, pint_results={name: result.units for name, result in quantities.items()})
