"""An ordinary Python function as the model of a study."""

import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from mcuq.api.adapter import Adapter, is_pint
from mcuq.api.first_calls import as_series, refuse_ambiguous_lists, tried, with_pint
from mcuq.api.given import Given, has_uncertainty, is_constants, is_word, unit_text
from mcuq.api.study import Study
from mcuq.base.messages import StudyError, located, suggest
from mcuq.expressions.own_function import arguments_of, quietly
from mcuq.expressions.quantity import Quantity
from mcuq.expressions.syntax import NAME
from mcuq.registry.own import DOCUMENT_KEY, Argument, OwnFunction
from mcuq.study.reader import expand
from mcuq.study.schema import VALUE_KEYS
from mcuq.tables import table_from_frame
from mcuq.tables.section import DataSection
from mcuq.units.unit import parse_unit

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
        refuse_ambiguous_lists(function, numbers, stated)
        function, results = tried(function, numbers, bare, as_series(function, stated, data))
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
        if not isinstance(entry, Mapping) or entry.keys() & VALUE_KEYS:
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
    return replace(function, function=with_pint(function.function, results), returns=units)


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
