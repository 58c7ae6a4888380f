"""A fit's section resolved into points: their coordinates, groups and per-point errors."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mcuq import registry
from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError, listing, suggest
from mcuq.expressions.calls import check_range
from mcuq.expressions.context import Context
from mcuq.expressions.functions import note_guess
from mcuq.expressions.quantity import Quantity, from_magnitude
from mcuq.expressions.scope import Scope
from mcuq.expressions.syntax import NAME, parse
from mcuq.fitting.estimator import Pair
from mcuq.fitting.forms import Form, Formula, Polynomial, PowerLaw
from mcuq.graph.elementwise import apply
from mcuq.graph.groups import Groups
from mcuq.graph.index import Index
from mcuq.graph.node import Node
from mcuq.graph.rows import spread_to
from mcuq.registry import Regression
from mcuq.study.schema import FitSection
from mcuq.units.unit import PURE, Unit, parse_unit

_BUILT_IN = ("line", "polynomial", "power_law")
_FOCUSED = 0.55  # y - mean(y) passes from four points up; a draw that two points share equally has 0.5
NAMED_WEIGHTS = (None, "none", "uncertainty", "relative")


def x_texts(section: FitSection) -> list[str]:
    x = section.x
    return [x] if isinstance(x, str) else list(x.values() if isinstance(x, dict) else x)


def x_aliases(section: FitSection, regression: Regression | None = None) -> dict[str, int]:
    """The names by which a formula may call each x."""
    texts = x_texts(section)
    aliases = {"x": 0} if len(texts) == 1 else {f"x{k + 1}": k for k in range(len(texts))}
    own = regression.units if regression else section.x if isinstance(section.x, dict) else texts
    named = {name.strip(): k for k, name in enumerate(own) if re.fullmatch(NAME, name.strip())}
    return {name: k for name, k in (aliases | named).items() if name not in section.start}


def resolve(section: FitSection) -> tuple[FitSection, Regression | None]:
    """The section with a registered regression written out."""
    if (section.model is None) == (section.formula is None):
        raise StudyError(f"give either model ({listing(_BUILT_IN)} or a registered regression) or formula.")
    if not x_texts(section):
        raise StudyError("x names no quantity.")
    if section.model is None or section.model in _BUILT_IN:
        return section, None
    entry = registry.find(section.model)
    if not isinstance(entry, Regression):
        known = [name for name, item in registry.registered().items() if isinstance(item, Regression)]
        raise StudyError(f'there is no regression "{section.model}".{suggest(section.model, [*_BUILT_IN, *known])}')
    named = section.x if isinstance(section.x, dict) else dict(zip(entry.units, x_texts(section), strict=False))
    if set(named) != set(entry.units) or len(x_texts(section)) != len(entry.units):
        raise StudyError(f"{entry.name} takes as x: {listing(entry.units)}.")
    settings = {"x_unit": list(entry.units.values()), "y_unit": entry.returns, **entry.settings}
    settings |= section.model_dump(exclude={"model", "start"}, exclude_unset=True)
    settings |= {"x": [named[name] for name in entry.units], "start": {**settings.get("start", {}), **section.start}}
    return FitSection.model_validate(settings), entry


@dataclass(frozen=True)
class Axis:
    """A coordinate as measured, and the unit whose plain numbers are fitted; None for SI, with units kept."""

    text: str
    quantity: Quantity
    fitted_unit: Unit | None

    @property
    def unit(self) -> Unit:
        """The unit of the fitted numbers, as the parameters inherit it."""
        return self.quantity.unit if self.fitted_unit is None else PURE

    def numbers(self, quantity: Quantity) -> Quantity:
        """Another value of this coordinate as the fit takes it."""
        if quantity.unit.is_pure and quantity.node.equals(0) and not self.quantity.is_absolute:
            return quantity
        if not quantity.unit.matches(self.quantity.unit):
            hint = f" Write quantity(1, '{self.quantity.unit.text}')." if quantity.unit.is_pure else ""
            got = "a pure number" if quantity.unit.is_pure else f"a value in {quantity.unit.text}"
            raise StudyError(f"{self.text} is {self.quantity.unit.described}, but got {got}.{hint}")
        return Quantity(
            quantity.node if self.fitted_unit is None else quantity.magnitude(self.fitted_unit), quantity.index
        )

    def restore(self, node: Node, index: Index) -> Quantity:
        if self.fitted_unit is None:
            return self.quantity.with_node(node, index)
        return self.quantity.with_node(node * self.fitted_unit.factor + self.quantity.zero(self.fitted_unit), index)


class Points:
    """`data` are the estimator's arguments, a row a point. `covariances` come from the per-point sources alone."""

    def __init__(self, scope: Scope, section: FitSection, regression: Regression | None) -> None:
        context = self.context = scope.context
        texts = x_texts(section)
        units = section.x_unit if isinstance(section.x_unit, list) else [section.x_unit] * len(texts)
        if len(units) != len(texts):
            raise StudyError(f"x_unit has {len(units)} entries for {len(texts)} x.")
        self.xs = [_axis(scope, "x", text, unit) for text, unit in zip(texts, units, strict=True)]
        self.y = _axis(scope, "y", section.y, section.y_unit)
        self.regression = regression
        self.form = _form(scope, section, regression, len(texts))
        numbers = [axis.numbers(axis.quantity) for axis in (self.y, *self.xs)]
        self.check_validity([axis.quantity for axis in self.xs])
        self.index, nodes = context.align(*numbers, *self.form.extras)
        if not self.index.keys:
            raise StudyError("a fit needs many points, but x and y are single values. Read them from columns.")
        self.by, member = self.index.group(section.by)
        self.groups = Groups(member)
        y, *rest = (spread_to(node, len(self.index)) for node in nodes)
        self.y_values, self.x_values = y.value[:, 0], [x.value[:, 0] for x in rest[: len(texts)]]
        logs = [self.form.log_y] + [self.form.log_x] * len(texts)
        for axis, values, log in zip((self.y, *self.xs), (self.y_values, *self.x_values), logs, strict=True):
            self._check(axis, np.broadcast_to(values, len(self.index)), log)
        self.frame = self.form.frame(self.x_values, self.groups)
        frame = [context.graph.constant(part[member]) for part in self.frame]
        features = self.form.features(rest[: len(texts)], frame)
        self.data: list[Node] = [apply("log", y) if self.form.log_y else y, *features, *rest[len(texts) :]]
        self.per_point = self._own_draws()
        self.covariances = self._covariances()

    @property
    def values(self) -> list[Array]:
        return [node.value for node in self.data]

    @property
    def has_errors(self) -> bool:
        return any(moment.any() for moment in self.covariances.values())

    def check_validity(self, xs: Sequence[Quantity]) -> None:
        if self.regression is not None:
            for (name, unit), x in zip(self.regression.units.items(), xs, strict=True):
                if x.unit.matches(parse_unit(unit)):
                    check_range(self.context, self.regression, name, Quantity(x.magnitude(parse_unit(unit)), x.index))

    def _check(self, axis: Axis, values: Array, log: bool) -> None:
        if len(bad := np.flatnonzero(~np.isfinite(values))):
            raise StudyError(f"{axis.text} is not a finite number{self.index.where(bad)}.")
        if log and len(bad := np.flatnonzero(values <= 0)):
            raise StudyError(f"this fit takes logarithms, but {axis.text} is not positive{self.index.where(bad)}.")
        if log and axis.fitted_unit is None and axis.quantity.is_absolute and axis.unit.offset:
            self.context.warn("absolute_temperature", f"the logarithm of {axis.text} is taken in kelvins.")

    def _own_draws(self) -> dict[str, Array]:
        """For each source that has any, which of its draws belong to one point of a group.

        The keys must allow it, and the derivatives must bear it out: a reference reading that is subtracted from every
        point is shared, whatever its keys.
        """
        own: dict[str, Array] = {}
        for node in self.data:
            names = [name for name in sorted(node.leaves) if self._is_keyed_by_point(name)]
            for name, focus in self.context.linearisation.focus(node, self.groups.member, names).items():
                index = self.context.sources[name].index
                foreign = "row" in index.keys and index.table != self.index.table
                own[name] = own.get(name, True) & ~(focus < (1 - 1e-9 if foreign else _FOCUSED))
        return {name: draws for name, draws in own.items() if draws.any()}

    def without_own_errors(self, node: Node) -> Node:
        """One of `data` with the per-point draws held at zero."""
        graph, leaves = self.context.graph, {name: self.context.sources[name].leaf for name in self.per_point}
        rest = {name: graph.constant(~own) * (0 if own.all() else leaves[name]) for name, own in self.per_point.items()}
        return spread_to(graph.substitute(node, rest), len(self.index))

    def _is_keyed_by_point(self, name: str) -> bool:
        """Whether the keys of this source tell the points of each group apart."""
        source = self.context.sources[name]
        keys = [key for key in self.index.columns if key in source.index.columns]
        keys = [key for key in keys if key in source.index.keys or key in self.index.keys]
        if source.fit:  # it reaches these points through that fit's parameters
            keys = [key for key in source.through if key in self.index.columns]
        if not set(keys) - set(self.by.keys):
            return False
        return len(self.index.group([*self.by.keys, *keys])[0]) == len(self.index)

    def _covariances(self) -> dict[Pair, Array]:
        found = {(0, 0): np.zeros(len(self.index))}
        coordinates = [k for k, node in enumerate(self.data) if not node.leaves.isdisjoint(self.per_point)]
        for j in coordinates:
            for k in coordinates[coordinates.index(j) :]:
                moment = self.context.linearisation.row_covariance(self.data[j], self.data[k], self.per_point)
                if not np.isfinite(moment).all():
                    where = self.index.where(np.flatnonzero(~np.isfinite(moment)))
                    raise StudyError(f"the uncertainty of x or y is not finite{where}.")
                if moment.any():
                    found[j, k] = np.broadcast_to(moment, len(self.index))
        return found


def _axis(scope: Scope, key: str, text: str, unit: str | None) -> Axis:
    with scope.context.at(f"{scope.context.key}.{key}"):
        axis = Axis(text, scope.read(text), None if unit is None else parse_unit(unit))
        if axis.fitted_unit is not None:
            note_guess(scope, axis.quantity, axis.fitted_unit.text if axis.fitted_unit.offset else "")
            axis.numbers(axis.quantity)
        return axis


def _form(scope: Scope, section: FitSection, regression: Regression | None, count: int) -> Form:
    graph, log_y = scope.context.graph, section.space == "log"
    if (section.degree is None) == (section.model == "polynomial"):
        raise StudyError('degree goes with model = "polynomial", which needs it.')
    if bool(section.start) != (section.formula is not None):
        raise StudyError("a formula needs start = { name = first guess, ... } for its parameters; a model takes none.")
    if section.weights == "relative" and log_y:
        raise StudyError('a fit in logarithms is already relative. Leave out space = "log" or weights = "relative".')
    if section.formula is not None:
        with scope.context.at(f"{scope.context.key}.formula"):
            aliases = x_aliases(section, regression)
            return Formula(scope, parse(section.formula), list(section.start), aliases, count, log_y)
    if section.model == "power_law":
        return PowerLaw(graph, count, section.space != "linear" and section.weights != "relative")
    if section.degree is None:
        names = ["a", "b"] if count == 1 else ["a", *(f"b{k + 1}" for k in range(count))]
        return Polynomial(graph, 1, count, names, log_y)
    if count > 1:
        raise StudyError("a polynomial takes one x. For several, write a formula.")
    return Polynomial(graph, section.degree, 1, [f"c{k}" for k in range(section.degree + 1)], log_y)


def starts(scope: Scope, section: FitSection, units: Sequence[Unit | None]) -> list[Array]:
    """Ways to read the first guesses: in the data's units, as differences in them, and in SI."""
    context: Context = scope.context
    readings: list[list[float]] = []
    for guess, unit in zip(section.start.values(), units, strict=True):
        if isinstance(guess, str):
            readings.append([float(scope.read(guess).nominal.mean())] * 3)
        else:
            own = from_magnitude(context.graph.constant(guess), context.join(), unit or PURE)
            readings.append([float(own.nominal[0]), guess * own.unit.factor, guess])
    return [np.array(way)[:, None] for way in dict.fromkeys(zip(*readings, strict=True))]
