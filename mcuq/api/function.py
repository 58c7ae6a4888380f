"""An ordinary Python function as the model of a study."""

import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mcuq.api.adapter import Adapter, is_pint
from mcuq.api.given import Given, has_uncertainty, is_constants, is_word, unit_text
from mcuq.api.study import Study
from mcuq.base.messages import StudyError, located, suggest
from mcuq.expressions.own_function import arguments_of, plain_values, quietly, works_row_by_row
from mcuq.expressions.plain_call import same
from mcuq.expressions.quantity import Quantity
from mcuq.expressions.syntax import NAME
from mcuq.graph.samples import has_imaginary_part
from mcuq.registry.own import DOCUMENT_KEY, Argument, OwnFunction
from mcuq.study.reader import expand
from mcuq.tables import table_from_frame
from mcuq.tables.section import DataSection
from mcuq.units.unit import parse_unit

_VALUE_KEYS = {"value", "column", "columns", "readings"}
_TABLE = "runs"


def from_function(
    f: Callable[..., Any],
    inputs: Mapping[str, Any] | None = None,
    data: Any = None,
    *,
    keys: Sequence[str] | None = None,
    returns: str | Mapping[str, str] | None = None,
    **tables: Any,
) -> Study:
    """A study whose results are those of `f`.

    `inputs` gives the arguments by name: numbers, arrays, the tables of a study's inputs, pint quantities or
    `uncertainties` values. An argument without a value takes the column of its name in the DataFrame `data`, whose rows
    `keys` name, or else its default. `f` gets plain numbers in each input's own unit, or pint quantities if any input
    is one. `returns` is the unit of the numbers that it returns, or a dict of them. Further arguments are tables of a
    study, such as `settings` or `correlations`.
    """
    if not callable(f):
        raise StudyError(f"from_function takes a function, not {type(f).__name__}.")
    name = getattr(getattr(f, "func", f), "__name__", "")
    name = name if re.fullmatch(NAME, name) else "result"
    try:
        parameters = inspect.signature(f).parameters
    except (ValueError, TypeError):
        raise StudyError(f"the arguments of {name} have no names. Wrap it, as in lambda x: {name}(x).") from None
    if data is not None and not hasattr(data, "columns"):
        import pandas as pd

        if isinstance(data, str | Path):
            raise StudyError("this must be a DataFrame. Read the file first, as with pandas.read_csv.", "data")
        data = pd.DataFrame(data)
    stated = _with_columns(
        name, parameters, dict(inputs or {}), data, others_may_use="equations" in tables or "fits" in tables
    )
    data, labels = _with_labels(stated, data)
    given = Given().read(stated)
    given.labels = labels
    given.note_whole_columns(stated, data)
    if not given.inputs:
        raise StudyError(f"{name} is given no quantity. State its arguments in inputs or data.", "inputs")
    document = expand({"title": name, **tables})
    document["inputs"] = given.inputs
    if given.correlations:
        document["correlations"] = [*given.correlations, *document.get("correlations", [])]
    if data is not None:
        document["data"] = {_TABLE: {} if keys is None else {"keys": [keys] if isinstance(keys, str) else list(keys)}}

    # The inputs are compiled alone first, to learn their units, rows and values.
    inputs_alone: dict[str, Any] = {
        key: table for key, table in document.items() if key in ("data", "inputs", "instruments")
    }
    bare = Study(inputs_alone, data=data, equations={"_": "0"})
    takes_any = any(entry.kind is entry.VAR_KEYWORD for entry in parameters.values())
    names = [key for key in stated if key not in given.options and (takes_any or key in parameters)]
    function = _first_form(f, name, parameters, names, given, bare)
    numbers = arguments_of(bare.program.scope, function)
    with quietly():
        _refuse_ambiguous_lists(function, numbers, stated)
        function, results = _tried(function, numbers, bare, _as_series(function, stated, data))
    function = _with_units(function, results, returns, document.get("outputs", {}))
    return Study(_with_results(document, function), data=data)


def _with_columns(
    name: str, parameters: Mapping[str, inspect.Parameter], inputs: dict[str, Any], data: Any, others_may_use: bool
) -> dict[str, Any]:
    """The inputs, with each argument that has no value reading the column of its name."""
    named = {
        key: entry for key, entry in parameters.items() if entry.kind not in (entry.VAR_POSITIONAL, entry.VAR_KEYWORD)
    }
    takes_any = any(entry.kind is entry.VAR_KEYWORD for entry in parameters.values())
    # A misspelt input would leave its argument at the default, and exact.
    none_defaults = all(entry.default is entry.empty or key in inputs for key, entry in named.items())
    for key in inputs.keys() - named.keys():
        if not takes_any and not (others_may_use and none_defaults):
            raise StudyError(f'{name} has no argument "{key}".{suggest(key, named)}', f"inputs.{key}")
    table = None
    if data is not None:
        with located("data"):
            table = table_from_frame(data, DataSection.model_validate({}), _TABLE)
    for key, parameter in named.items():
        entry = inputs.get(key, {})
        if not isinstance(entry, Mapping) or _VALUE_KEYS & entry.keys():
            continue
        if is_constants(entry):
            if table is not None and key in table.columns:  # more likely a misspelt error of that column
                inputs[key] = {**entry, "column": key}
            continue
        if table is not None and key in data.columns and any(has_uncertainty(x) or is_pint(x) for x in data[key]):
            inputs[key] = {**entry, "value": list(data[key])}
        elif table is not None and key in table.columns:
            inputs[key] = {**entry, "column": key}
        elif parameter.default is not parameter.empty:
            if key in inputs:
                inputs[key] = {**entry, "value": parameter.default}
            elif is_pint(parameter.default) or has_uncertainty(parameter.default):
                inputs[key] = parameter.default
        elif key not in inputs:
            hint = suggest(key, table.columns) if table is not None else ""
            raise StudyError(f'{name} needs "{key}". Give it in inputs, or as a column of data.{hint}', "inputs")
    return inputs


def _with_labels(stated: dict[str, Any], data: Any) -> tuple[Any, dict[str, tuple[Any, ...]]]:
    """The data with a column of numbers for each argument's column of words or booleans, and what they stand for."""
    labels = {}
    for name, entry in stated.items():
        if not (isinstance(entry, Mapping) and entry.keys() == {"column"}) or entry["column"] not in getattr(
            data, "columns", ()
        ):
            continue
        cells = data[entry["column"]].tolist()
        # A column of numbers with a stray word is no column of words: the table's reader names that cell.
        if all(isinstance(cell, bool) for cell in cells) or all(
            isinstance(cell, str) and is_word(cell) for cell in cells
        ):
            numbers = {label: number for number, label in enumerate(dict.fromkeys(cells))}
            labels[name] = tuple(numbers)
            stated[name] = {"column": f"number_of_{name}"}
            data = data.assign(**{f"number_of_{name}": [numbers[cell] for cell in cells]})
    return data, labels


def _first_form(
    f: Callable[..., Any],
    name: str,
    parameters: Mapping[str, inspect.Parameter],
    names: list[str],
    given: Given,
    bare: Study,
) -> OwnFunction:
    """The function with its arguments settled, and nothing yet known of its results."""
    arguments = {}
    units = {}
    pint_units = {key: unit for key, unit in given.pint_units.items() if key in names}
    for key in names:
        source, rows = given.parts.get(key, (key, None))
        quantity = bare.program.quantities[source]
        is_array = bool(quantity.index.keys) if rows is None else key in given.arrays
        if bare.spec.inputs[source].columns:
            raise StudyError("a function takes one column for each argument, not columns.", f"inputs.{key}")
        arguments[key] = Argument(source, quantity.index.keys, rows, is_array, given.exact.get(key, ()))
        units[key] = quantity.unit.text
        if given.quantity is not None and key not in pint_units and quantity.unit.text:
            pint_units[key] = _pint_unit(given.quantity, key, quantity)
    positional = tuple(key for key, entry in parameters.items() if entry.kind is entry.POSITIONAL_ONLY)
    defaults = {key: parameters[key].default for key in positional if key not in names}
    adapter = Adapter(
        f, name, defaults | given.options, positional, frozenset(given.integers), given.quantity, pint_units
    )
    adapter = replace(adapter, forms=given.forms, labels=given.labels, code=getattr(f, "__code__", None))
    return OwnFunction(f"function.{name}", adapter, units, {}, {}, "", inspect.getdoc(f) or "", arguments=arguments)


def _pint_unit(pint_quantity: Any, name: str, quantity: Quantity) -> Any:
    """The unit of an input that was given as a table, in the user's registry."""
    try:
        one = pint_quantity(1.0, quantity.unit.text)
        if parse_unit(unit_text(one)).has_size_of(quantity.unit):
            return one.units
    except Exception:  # pint raises many kinds
        pass
    raise StudyError(f'pint reads "{quantity.unit.text}" otherwise. Give this as a pint quantity.', f"inputs.{name}")


def _as_series(function: OwnFunction, stated: Mapping[str, Any], data: Any) -> dict[str, Any]:
    """A Series with the rows of `data` for each argument that is one of its columns."""
    import pandas as pd

    columns = [name for name in function.arguments if isinstance(stated[name], Mapping) and "column" in stated[name]]
    return {name: pd.Series(0.0, index=data.index, name=name) for name in columns if data is not None}


def _refuse_ambiguous_lists(function: OwnFunction, numbers: Mapping[str, Quantity], stated: Mapping[str, Any]) -> None:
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


def _tried(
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
        stripped = replace(function, function=_with_pint(adapter, results))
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


def _with_pint(adapter: Adapter, results: Mapping[str, Any]) -> Adapter:
    """The adapter that takes each pint result in the unit which it has at the nominal inputs."""
    quantities = {name: result for name, result in results.items() if is_pint(result)}
    kind = next((type(result) for result in quantities.values()), adapter.quantity)
    return replace(adapter, quantity=kind, pint_results={name: result.units for name, result in quantities.items()})


def _as_shown(result: Any, unit: str | None) -> Any:
    """A pint result that holds an angle, in its output's unit. pint counts a revolution as 2π, and a study as 1."""
    if not (unit and is_pint(result)) or "radian" not in dict(result.to_root_units().unit_items()):
        return result
    with suppress(Exception):  # pint does not know the unit, so the study converts, and warns of revolutions
        shown = result.to(unit)
        is_rate = set(shown.dimensionality) <= {"[time]"}  # 600 rpm is 10 Hz, whatever pint says
        if not is_rate and parse_unit(unit_text(shown)).has_size_of(parse_unit(unit)):
            return shown
    return result


def _with_units(
    function: OwnFunction,
    results: Mapping[str, Any],
    returns: str | Mapping[str, str] | None,
    outputs: Mapping[str, Any],
) -> OwnFunction:
    """A result has its pint unit, or the stated one, or that of its output if that has a dimension."""
    stated = dict.fromkeys(results, returns) if isinstance(returns, str) else dict(returns or {})
    for name in stated.keys() - results.keys():
        raise StudyError(f'there is no result "{name}".{suggest(name, results)}', "returns")
    results = {name: _as_shown(result, outputs.get(name, {}).get("unit")) for name, result in results.items()}
    units = {}
    for name, result in results.items():
        with located(f"returns.{name}"):
            if is_pint(result) and name in stated:
                raise StudyError("this is a pint quantity, with its own unit. To convert it, give its output a unit.")
            shown = parse_unit(outputs.get(name, {}).get("unit", ""))
            units[name] = (
                unit_text(result) if is_pint(result) else stated.get(name, "" if shown.is_pure else shown.text)
            )
            parse_unit(units[name])
    assert isinstance(function.function, Adapter)
    return replace(function, function=_with_pint(function.function, results), returns=units)


def _with_results(document: dict[str, Any], function: OwnFunction) -> dict[str, Any]:
    """The document with an equation for each result. Any text can name an output, but not an equation."""
    sources = ", ".join(dict.fromkeys(stated.input for stated in function.arguments.values()))
    others = document.get("equations", {})
    equations: dict[str, Any] = {}
    outputs: dict[str, Any] = {}
    for number, name in enumerate(function.returns, 1):
        is_free = re.fullmatch(NAME, name) and name not in {*document["inputs"], *others, "and", "or"}
        step = name if is_free else f"result_{number}"
        equations[step] = f"{function.name}({sources}).{step}"
        outputs[name] = {} if is_free else {"expression": step}
    outputs |= {name: {} for name in others}
    if chosen := document.get("outputs"):
        outputs = {name: outputs.get(name, {}) | section for name, section in chosen.items()} | {
            name: section for name, section in outputs.items() if name not in chosen
        }
    return {**document, DOCUMENT_KEY: function, "equations": equations | others, "outputs": outputs}
