"""The inputs of `from_function` as a study's tables: numbers, arrays, pint quantities and `uncertainties` values."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field
from itertools import combinations
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from mcuq.api.adapter import has_own_form, is_pint
from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError, located
from mcuq.registry.own import POSITIONAL
from mcuq.units.unit import parse_unit

_TABLE_KEYS = {
    "value",
    "column",
    "columns",
    "readings",
    "u",
    "U",
    "half_width",
    "limits",
    "resolution",
    "errors",
    "instrument",
    "unit",
    "dist",
    "covariance",
}
_STARTS_AS_NUMBER = re.compile(r"\s*[-+−]?\.?\d")


def has_uncertainty(value: Any) -> bool:
    """Whether this is a value of the package `uncertainties`, which need not be installed."""
    return hasattr(value, "nominal_value") and hasattr(value, "error_components")


def is_word(text: str) -> bool:
    return not _STARTS_AS_NUMBER.match(text)


def is_constants(entry: Mapping[Any, Any]) -> bool:
    """Whether a dict is the function's own. One that states a value, an error or a unit is an input's table."""
    return bool(entry) and _TABLE_KEYS.isdisjoint(entry)


def _holds_uncertainty(value: Any) -> bool:
    if isinstance(value, Mapping):
        return any(map(_holds_uncertainty, value.values()))
    if isinstance(value, list | tuple):
        return any(map(_holds_uncertainty, value))
    if is_pint(value):
        return _holds_uncertainty(value.magnitude)
    if hasattr(value, "__array__") and np.asarray(value).dtype.kind == "O":
        return any(map(has_uncertainty, np.asarray(value).ravel()))
    return has_uncertainty(value)


def _quantity_class(quantity: Any) -> Any:
    """The class of plain quantities in this one's registry. It may itself be a Measurement."""
    return type(1.0 * quantity.units)


def unit_text(quantity: Any) -> str:
    """A pint quantity's unit as a study writes it. The user's registry may define a name otherwise than ours."""
    zero, one = (_quantity_class(quantity)(x, quantity.units).to_root_units() for x in (0.0, 1.0))
    in_si = {"[mass]": 1e-3}  # pint's root unit of mass is the gram
    factor = (one - zero).magnitude * math.prod(in_si.get(base, 1) ** n for base, n in one.dimensionality.items())
    for text in (f"{quantity.units:~C}", f"{quantity.units:C}"):
        with suppress(StudyError):
            # pint counts a revolution as 2π, and a study as 1. The number in rpm is the same in both.
            turns = math.log(factor / parse_unit(text).factor, math.tau)
            if math.isclose(turns, round(turns), abs_tol=1e-9):
                return text.replace("**", "^")
    raise StudyError(f'the unit "{quantity.units}" is not known here. Convert the quantity first, with .to(...).')


@dataclass
class Given:
    """What the arguments come to. `parts` gives the input and rows of each argument that shares an input."""

    inputs: dict[str, Any] = field(default_factory=dict)
    correlations: list[dict[str, Any]] = field(default_factory=list)
    options: dict[str, Any] = field(default_factory=dict)
    integers: set[str] = field(default_factory=set)
    arrays: set[str] = field(default_factory=set)
    parts: dict[str, tuple[str, tuple[int, ...]]] = field(default_factory=dict)
    exact: dict[str, tuple[tuple[int, float], ...]] = field(default_factory=dict)  # as in an Argument
    forms: dict[str, Any] = field(default_factory=dict)  # as in the Adapter
    labels: dict[str, tuple[Any, ...]] = field(default_factory=dict)
    quantity: Any = None  # the class of the pint quantities, if there are any
    pint_units: dict[str, Any] = field(default_factory=dict)
    _keys: dict[int, str] = field(default_factory=dict)  # of the arrays, by their length
    _uncertain: dict[str, list[Any]] = field(default_factory=dict)

    def read(self, stated: Mapping[str, Any]) -> "Given":
        for name, value in stated.items():
            with located(f"inputs.{name}"):
                if self._is_option(value):
                    if _holds_uncertainty(value):
                        raise StudyError("this holds a value with an uncertainty. Make that an argument of its own.")
                    self.options[name] = value
                elif isinstance(value, str):
                    self.inputs[name] = {"value": value}
                else:
                    self.inputs[name] = self._table(name, value if isinstance(value, Mapping) else {"value": value})
        self._correlate()
        return self

    def note_whole_columns(self, stated: Mapping[str, Any], data: Any) -> None:
        """The cells of an exact column of integers go in as integers, where the function takes one row at a time."""
        for name, entry in stated.items():
            is_exact_column = isinstance(entry, Mapping) and entry.keys() == {"column"}
            if (
                is_exact_column
                and entry["column"] in getattr(data, "columns", ())
                and data[entry["column"]].dtype.kind in "iu"
            ):
                self.integers.add(name)

    @staticmethod
    def _is_option(value: Any) -> bool:
        if isinstance(value, str):
            return is_word(value)
        if isinstance(value, Mapping):
            return is_constants(value)
        if isinstance(value, list | tuple):
            are_numbers = all(isinstance(item, Real) or is_pint(item) or has_uncertainty(item) for item in value)
            return not are_numbers or all(isinstance(item, bool) for item in value)
        if not is_pint(value) and hasattr(value, "__array__") and np.ndim(value):
            elements = np.asarray(value)
            if elements.ndim > 1 or elements.dtype.kind in "bU" or all(isinstance(item, str) for item in elements):
                return True
        is_quantity = isinstance(value, Real | Mapping) or is_pint(value) or has_uncertainty(value)
        return isinstance(value, bool | np.bool_) or not (is_quantity or hasattr(value, "__array__"))

    def _table(self, name: str, stated: Mapping[str, Any]) -> dict[str, Any]:
        table = {key: _amount(item) for key, item in stated.items() if key != "value"}
        value = stated.get("value")
        if value is None or isinstance(value, str | Mapping):
            return {**table, **({} if value is None else {"value": value})}
        if isinstance(value, list | tuple) and value and is_pint(value[0]):
            value = type(value[0])(np.array([item.m_as(value[0].units) for item in value]), value[0].units)
        if is_pint(value):
            self.quantity = _quantity_class(value)
            value = self.quantity(value.magnitude, value.units)  # it may be a Measurement
            if "unit" in table:
                raise StudyError("a pint quantity has its own unit, so unit cannot stand beside it.")
            self.pint_units[name] = value.units
            table["unit"] = unit_text(value)
            value = value.magnitude
        if isinstance(value, Integral) and stated.keys() == {"value"}:
            self.integers.add(name)
        elements = np.asarray(value, dtype=object)
        items = elements.ravel().tolist()
        if elements.ndim > 1 or not all(isinstance(item, Real) or has_uncertainty(item) for item in items):
            raise StudyError("this must be a number or a one-dimensional array of numbers. Give a table as data=.")
        nominal = [float(getattr(item, "nominal_value", item)) for item in items]
        if not np.isfinite([*nominal, *(getattr(item, "std_dev", 0) for item in items)]).all():
            raise StudyError("a value or its uncertainty is not a finite number. Leave such readings out.")
        if has_own_form(value) and name not in self.pint_units:
            is_exact = stated.keys() == {"value"} and not any(map(has_uncertainty, items))
            self.forms[name] = copy(value) if is_exact else _as_floats(value, nominal)
        table["value"] = nominal if elements.ndim else nominal[0]
        if elements.ndim:
            self.arrays.add(name)
            key = f"{POSITIONAL}_{len(self._keys) + 1}" if self._keys else POSITIONAL
            table.setdefault("along", self._keys.setdefault(len(items), key))
        if any(getattr(item, "std_dev", 0) for item in items):
            if "u" in table:
                raise StudyError("the value has its own uncertainty. Give a further one under errors.")
            self._uncertain[name] = items
        return table

    def _correlate(self) -> None:
        """State the covariances of the `uncertainties` values, each in the simplest way that holds them all."""
        names = list(self._uncertain)
        owner = np.repeat(np.arange(len(names)), [len(items) for items in self._uncertain.values()])
        if not names:
            return
        covariance = _covariance([item for items in self._uncertain.values() for item in items])
        rows, columns = covariance.nonzero()
        links = csr_array((np.ones(len(rows)), (owner[rows], owner[columns])), (len(names), len(names)))
        count, family = connected_components(links, directed=False)
        for number in range(count):
            members = [name for name, its in zip(names, family, strict=True) if its == number]
            chosen = np.flatnonzero(family[owner] == number)
            self._state(members, covariance[chosen][:, chosen])

    def _state(self, names: list[str], covariance: csr_array) -> None:
        u = np.sqrt(covariance.diagonal())
        if self.arrays.isdisjoint(names):
            r = np.clip(covariance.toarray() / np.outer(u, u), -1, 1)
            for name, size in zip(names, u.tolist(), strict=True):
                self.inputs[name]["u"] = size
            for (i, a), (j, b) in combinations(enumerate(names), 2):
                self.correlations += [{"between": [a, b], "r": float(r[i, j])}] if r[i, j] else []
        elif len(names) == 1 and covariance.count_nonzero() == np.count_nonzero(u):
            self.inputs[names[0]]["u"] = u.tolist()
        elif len(names) == 1 and u.all():
            self.inputs[names[0]]["covariance"] = covariance.toarray().tolist()
        else:
            self._join(names, covariance.toarray())

    def _join(self, names: list[str], covariance: Array) -> None:
        """A covariance matrix belongs to one input, so an array and what it is correlated with become one.

        It can hold no exact element, so those are kept apart.
        """
        joint = "_and_".join(names)
        values: list[float] = []
        varies = covariance.diagonal() > 0
        rows = np.maximum(np.cumsum(varies) - 1, 0).tolist()  # in the joint input; any will do for an exact element
        for name in names:
            table = self.inputs.pop(name)
            if extra := table.keys() - {"value", "along", *(["unit"] if name in self.pint_units else [])}:
                problem = f"this is correlated with an array, and so cannot take {min(extra)}. Give the value alone."
                raise StudyError(problem, f"inputs.{name}")
            own = np.atleast_1d(table["value"]).tolist()
            start = len(values)
            self.parts[name] = joint, tuple(rows[start : start + len(own)])
            self.exact[name] = tuple((place, value) for place, value in enumerate(own) if not varies[start + place])
            values += own
        values, covariance = np.array(values)[varies].tolist(), covariance[np.ix_(varies, varies)]
        self.inputs[joint] = {"value": values, "along": f"{POSITIONAL}_of_{joint}", "covariance": covariance.tolist()}


def _as_floats(form: Any, nominal: list[float]) -> Any:
    """The same kind of sequence, holding the nominal values."""
    if isinstance(form, list | tuple):
        return getattr(form, "_make", type(form))(nominal)
    return np.array(nominal) if isinstance(form, np.ndarray) else type(form)(nominal, index=form.index, name=form.name)


def _covariance(items: list[Any]) -> csr_array:
    """A Aᵀ, where A holds what each independent variable of `uncertainties` adds to each item."""
    variables: dict[int, int] = {}
    entries = [
        (row, variables.setdefault(id(variable), len(variables)), slope * variable.std_dev)
        for row, item in enumerate(items)
        for variable, slope in getattr(item, "derivatives", {}).items()
        if variable.std_dev
    ]
    rows, columns, sizes = zip(*entries, strict=True)
    effects = csr_array((sizes, (rows, columns)), (len(items), len(variables)))
    return effects @ effects.T


def _amount(stated: Any) -> Any:
    """A part of an error table, with pint quantities written as text and series as lists."""
    if isinstance(stated, Mapping):
        return {key: _amount(item) for key, item in stated.items()}
    if is_pint(stated):
        texts = [f"{size!r} {unit_text(stated)}" for size in np.atleast_1d(stated.magnitude).astype(float).tolist()]
        return texts if np.ndim(stated.magnitude) else texts[0]
    return stated.tolist() if hasattr(stated, "tolist") else stated
