"""A fit's section resolved into points: their coordinates, groups and per-point errors."""

from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError
from mcuq.expressions.angles import note_fitted
from mcuq.expressions.calls import check_range
from mcuq.expressions.functions import note_guess
from mcuq.expressions.quantity import Quantity
from mcuq.expressions.scope import Scope
from mcuq.expressions.syntax import parse
from mcuq.fitting.axis import Axis
from mcuq.fitting.estimator import Pair
from mcuq.fitting.forms import Form, Polynomial, PowerLaw
from mcuq.fitting.formula import Formula
from mcuq.fitting.section import x_aliases, x_texts
from mcuq.graph.elementwise import apply
from mcuq.graph.groups import Groups
from mcuq.graph.index import Index, build
from mcuq.graph.node import Node
from mcuq.graph.rows import spread_to, take
from mcuq.registry import Regression
from mcuq.sources.gamma import Gamma
from mcuq.sources.linearisation import Linearisation
from mcuq.study.schema import FitSection
from mcuq.units.unit import parse_unit

_ONE_POINT = 1 - 1e-9  # the focus of a draw that reaches a single point, but for rounding
_FOCUSED = 0.55  # y - mean(y) passes from four points up; a draw that two points share equally has 0.5


Draws = Mapping[str, Array]  # for some sources, which of their draws are meant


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
        numbers = [axis.numbers(axis.quantity) for axis in (self.y, *self.xs)]
        self.form = _form(scope, section, regression, numbers[0], numbers[1:])
        self.check_validity([axis.quantity for axis in self.xs])
        self.index, nodes = context.align(*numbers, *self.form.extras)
        if not self.index.keys:
            raise StudyError("a fit needs many points, but x and y are single values. Read them from columns.")
        if section.where is not None:
            self.index, nodes = _chosen(scope, section.where, self.index, nodes)
        self.by, member = self.index.group(section.by)
        self.groups = Groups(member)
        y, *rest = (spread_to(node, len(self.index)) for node in nodes)
        self.y_values, self.x_values = y.value[:, 0], [x.value[:, 0] for x in rest[: len(texts)]]
        logs = [self.form.log_y] + [self.form.log_x] * len(texts)
        for axis, values, log in zip((self.y, *self.xs), (self.y_values, *self.x_values), logs, strict=True):
            self._check(axis, np.broadcast_to(values, len(self.index)), log)
        if "tan2" not in (section.formula or ""):  # such a curve jumps as its points do
            note_fitted(context, self.y.quantity, numbers[0], self.y_values, self.x_values, self.groups)
        self.frame = self.form.frame(self.x_values, self.groups)
        frame = [context.graph.constant(part[member]) for part in self.frame]
        features = self.form.features(rest[: len(texts)], frame)
        self.data: list[Node] = [apply("log", y) if self.form.log_y else y, *features, *rest[len(texts) :]]
        self.per_point = self._per_point_draws()
        self.covariances = self.covariances_of(context.linearisation, self.data, self.per_point)

    @property
    def values(self) -> list[Array]:
        return [node.value for node in self.data]

    @property
    def has_errors(self) -> bool:
        return any(moment.any() for moment in self.covariances.values())

    @property
    def independent(self) -> Draws:
        """The per-point draws but for those of a covariance matrix."""
        return {name: draws for name, draws in self.per_point.items() if not self.context.sources[name].mixes_rows}

    def by_group(self, values: Array) -> Quantity:
        """A constant for each group."""
        return Quantity(self.context.graph.constant(values), self.by)

    def check_validity(self, xs: Sequence[Quantity]) -> None:
        if self.regression is not None:
            for (name, unit), x in zip(self.regression.units.items(), xs, strict=True):
                if x.unit.matches(parse_unit(unit)):
                    check_range(self.context, self.regression, name, Quantity(x.magnitude(parse_unit(unit)), x.index))

    def _check(self, axis: Axis, values: Array, log: bool) -> None:
        if len(bad := np.flatnonzero(~np.isfinite(values))):
            raise StudyError(f"{axis.text} is not a finite number{self.index.where(bad)}.")
        if log and len(bad := np.flatnonzero(values <= 0)):
            remedy = 'Set space = "linear", or leave' if axis is self.y else "Write the curve as a formula, or leave"
            raise StudyError(
                f"this fit takes logarithms, but {axis.text} is not positive{self.index.where(bad)}. "
                f"{remedy} out such points with where."
            )
        if log and axis.fitted_unit is None and axis.quantity.is_absolute and axis.unit.offset:
            self.context.warn("absolute_temperature", f"the logarithm of {axis.text} is taken in kelvins.")

    def _per_point_draws(self) -> dict[str, Array]:
        """For each source that has any, which of its draws belong to one point of a group.

        The keys must allow it, and the derivatives must bear it out: a reference reading that is subtracted from every
        point is shared, whatever its keys.
        """
        per_point: dict[str, Array] = {}
        for node in self.data:
            names = [name for name in sorted(node.leaves) if self._is_keyed_by_point(name)]
            for name, focus in self.context.linearisation.focus(node, self.groups.member, names).items():
                source = self.context.sources[name]
                if source.mixes_rows:
                    per_point[name] = np.ones(source.size, dtype=bool)
                    continue
                index = source.index
                # Row numbers of another table say nothing of these points, so only the derivatives can.
                foreign = "row" in index.keys and index.table != self.index.table
                per_point[name] = per_point.get(name, True) & ~(focus < (_ONE_POINT if foreign else _FOCUSED))
        return {name: draws for name, draws in per_point.items() if draws.any()}

    def without_own_errors(self, node: Node) -> Node:
        """One of `data` with the per-point draws held at zero."""
        graph = self.context.graph
        shared = {}
        for name, is_per_point in self.per_point.items():
            leaf = 0 if is_per_point.all() else self.context.sources[name].leaf
            shared[name] = graph.constant(~is_per_point) * leaf
        return spread_to(graph.substitute(node, shared), len(self.index))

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

    def covariances_of(self, linearisation: Linearisation, data: Sequence[Node], draws: Draws) -> dict[Pair, Array]:
        """The covariances of each point's coordinates that these draws give."""
        covariances = {(0, 0): np.zeros(len(self.index))}
        coordinates = [k for k, node in enumerate(data) if not node.leaves.isdisjoint(draws)]
        for j, k in combinations_with_replacement(coordinates, 2):
            moment = linearisation.row_covariance(data[j], data[k], draws)
            if not np.isfinite(moment).all():
                where = self.index.where(np.flatnonzero(~np.isfinite(moment)))
                raise StudyError(f"the uncertainty of x or y is not finite{where}.")
            if moment.any():
                covariances[j, k] = np.broadcast_to(moment, len(self.index))
        return covariances


def _axis(scope: Scope, key: str, text: str, unit: str | None) -> Axis:
    with scope.context.at(f"{scope.context.key}.{key}"):
        axis = Axis(text, scope.read(text), None if unit is None else parse_unit(unit))
        if axis.fitted_unit is not None:
            note_guess(scope, axis.quantity, axis.fitted_unit.text if axis.fitted_unit.offset else "")
            axis.numbers(axis.quantity)
        return axis


def _chosen(scope: Scope, test: str, index: Index, nodes: Sequence[Node]) -> tuple[Index, list[Node]]:
    """The points at which a test holds at the nominal values."""
    context = scope.context
    with context.at(f"{context.key}.where"):
        holds = scope.read(test)
        if len(context.join(index, holds.index)) != len(index) or not np.isin(holds.nominal, (0, 1)).all():
            raise StudyError('this must be true or false at each point, as "t > t0 and t < t1" is.')
        rows = np.flatnonzero(np.broadcast_to(context.on(holds, index).value[:, 0], len(index)))
        if not len(rows):
            raise StudyError("this holds at none of the points.")
    columns = {name: [column[row] for row in rows.tolist()] for name, column in index.columns.items()}
    orders = [written.at(rows) for written in index.orders]
    chosen, order = build(index.keys, columns, index.position[rows], index.table, orders)
    return chosen, [take(node, rows[order]) for node in nodes]


def _form(
    scope: Scope, section: FitSection, regression: Regression | None, y: Quantity, xs: Sequence[Quantity]
) -> Form:
    count = len(xs)
    graph, log_y = scope.context.graph, section.space == "log"
    if (section.degree is None) == (section.model == "polynomial"):
        raise StudyError('degree goes with model = "polynomial", which needs it.')
    if bool(section.start) != (section.formula is not None):
        raise StudyError("a formula needs start = { name = first guess, ... } for its parameters; a model takes none.")
    if section.bounds and section.formula is None:
        raise StudyError("bounds go with a formula. Write this curve as one, with a start for each parameter.")
    if section.weights == "relative" and log_y:
        raise StudyError('a fit in logarithms is already relative. Leave out space = "log" or weights = "relative".')
    if section.formula is not None:
        with scope.context.at(f"{scope.context.key}.formula"):
            aliases = x_aliases(section, regression)
            return Formula(scope, parse(section.formula), list(section.start), aliases, [x.nominal for x in xs], log_y)
    if section.model == "power_law":
        # Counts are fitted as they are: that is Poisson maximum likelihood, and an empty bin has no logarithm.
        sources = [source for name, source in scope.context.sources.items() if name in y.node.leaves]
        has_counts = any(isinstance(source.shape, Gamma) for source in sources)
        by_default = section.space is None and section.weights != "relative" and not has_counts
        return PowerLaw(graph, count, log_y or by_default)
    if section.degree is None:
        names = ["a", "b"] if count == 1 else ["a", *(f"b{k + 1}" for k in range(count))]
        return Polynomial(graph, 1, count, names, log_y)
    if count > 1:
        raise StudyError("a polynomial takes one x. For several, write a formula.")
    return Polynomial(graph, section.degree, 1, [f"c{k}" for k in range(section.degree + 1)], log_y)
