"""A fit in the graph: refitted in every trial, with its scatter as a source."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError, suggest
from mcuq.expressions.calls import span_text
from mcuq.expressions.quantity import Quantity
from mcuq.expressions.scope import Scope
from mcuq.fitting.forms import Formula, Polynomial, PowerLaw
from mcuq.fitting.new_reading import NewReading, follow_points
from mcuq.fitting.noise import ScatterMode, assume_noise, estimate_noise, pools_of, scatter_mode
from mcuq.fitting.points import Points
from mcuq.fitting.section import NAMED_WEIGHTS, resolve
from mcuq.fitting.solution import fit_nominal, weights_of
from mcuq.graph.elementwise import apply
from mcuq.graph.index import Index
from mcuq.graph.node import Node
from mcuq.graph.roots import solve
from mcuq.graph.rows import reduce, take
from mcuq.sources.shapes import Normal
from mcuq.sources.source import Estimate, Source
from mcuq.study.schema import FitSection
from mcuq.units.unit import PURE, parse_unit

_BEYOND = 0.05  # of the data's range: further out than this is extrapolation worth a warning


class Fit:
    """One regression, for all its groups.

    A plan gives `assumed_scatter`, the standard deviation of each point beyond its errors, in place of that which the
    residuals show. With `pool_within`, a pooled scatter has one estimate for each combination of these keys.
    """

    def __init__(
        self,
        scope: Scope,
        name: str,
        section: FitSection,
        *,
        assumed_scatter: Array | None = None,
        pool_within: Sequence[str] = (),
    ) -> None:
        self.name, self.context = name, scope.context
        self.section, regression = resolve(section)
        if regression is not None:
            self.context.models[regression.name] = regression
        section = self.section
        points = self.points = Points(scope, section, regression)
        self.form, self.by = points.form, points.by
        self.weights = weights_of(section, points)
        self.parameters_used = False
        mode = scatter_mode(section, points.has_errors)
        self._check_counts(mode)
        self.solution = fit_nominal(scope, section, points)
        self.noise = estimate_noise(points, self.solution, mode, pools_of(points, section.pool, pool_within))
        if assumed_scatter is not None:
            self.noise = assume_noise(points, self.noise, assumed_scatter)
        self._estimate = Estimate(self.scatter_source, self.noise.dof)
        stacked = self.context.graph.apply(self.solution.estimator, *self._perturbed_points())
        count = len(self.by)
        self.working_parameters = [
            Quantity(take(stacked, k * count + np.arange(count)), self.by) for k in range(len(self.form.names))
        ]
        self.frame = [self._constant(part) for part in points.frame]
        self.units = self.form.units([axis.unit for axis in points.xs], points.y.unit)
        nodes = self.form.public([part.node for part in self.working_parameters], [part.node for part in self.frame])
        self.parameters = {
            parameter: Quantity(node, self.by, unit or PURE)
            for parameter, node, unit in zip(self.form.names, nodes, self.units, strict=True)
        }
        if isinstance(self.form, Polynomial) and not self.form.log_y and points.y.fitted_unit is None:
            self.parameters[self.form.names[0]] = points.y.quantity.with_node(nodes[0], self.by)
        if isinstance(self.form, Formula):
            for parameter, quantity in self.parameters.items():
                self.parameters[parameter] = self._on_temperature_scale(parameter, quantity)
        self.extent = [
            [self._constant(reduce(end, self.context.graph.constant(x), points.groups).value) for x in points.x_values]
            for end in ("minimum", "maximum")
        ]
        self._readings: dict[int, Node] = {}
        self.new_reading = self._new_reading() if section.band == "prediction" else None

    @property
    def scatter_source(self) -> str:
        """The name of the source that carries the scatter, if there is any."""
        return f"{self.name}.scatter"

    @property
    def replaced_sources(self) -> set[str]:
        """The sources whose per-point draws the scatter stands in for."""
        return set(self.points.per_point) if self.noise.mode.replaces_point_errors else set()

    def curve_slopes(self) -> Array:
        """The derivatives of the curve by its working parameters at each point, as (points, parameters)."""
        estimator = self.solution.estimator
        return estimator.at_points(estimator.description, self.solution.parameters, self.points.values)[2:].T

    def _constant(self, values: Array) -> Quantity:
        return Quantity(self.context.graph.constant(values), self.by)

    def _on_temperature_scale(self, name: str, parameter: Quantity) -> Quantity:
        """A formula's parameter is in degC or degF only if it is a term by itself. Others may be amplitudes."""
        if isinstance(self.form, Formula) and name in self.form.offsets and parameter.unit.is_temperature:
            return self.points.y.quantity.with_node(parameter.node, self.by)
        return replace(parameter, unit=parse_unit("K")) if parameter.unit.offset else parameter

    def _check_counts(self, mode: ScatterMode) -> None:
        sizes, count, section = self.points.groups.sizes, len(self.form.names), self.section
        needed = count + (mode.is_estimated and not (section.pool and sizes.max() > count))
        if len(few := np.flatnonzero(sizes < needed)):
            hint = ' With scatter = "none", one a parameter will do.' if sizes.min() == count else ""
            raise StudyError(
                f"too few points: {count} parameters{' and the scatter' * (needed > count)} need {needed}, "
                f"but there are only {sizes.min()}{self.by.where(few)}.{hint}"
            )
        if section.new_weight is not None and (section.band != "prediction" or not mode.is_estimated):
            raise StudyError('new_weight goes with band = "prediction" and a scatter.')
        if section.average == "band" and not mode.replaces_point_errors:
            raise StudyError('average = "band" is the mean of the band that scatter = "residual" gives.')

    def _source(self, label: str, index: Index, member: Array) -> Node:
        name = f"{self.name}.{label}"
        if name in self.context.sources:
            raise StudyError(f"this fit's {label} and another source are both called {name}. Rename one.")
        source = self.context.sources[name] = Source(
            name,
            index,
            Normal(),
            self.context.graph.leaf(name, np.zeros(len(index))),
            self._estimate if self.noise.scale.any() else None,
            self.noise.pools[member],
            self.context.student_t,
            fit=self.name,
            through=self.by.keys,
        )
        return source.leaf

    def _perturbed_points(self) -> list[Node]:
        """The points of a trial. Type A scatter is a bootstrap about the curve, in place of the per-point errors."""
        graph, points, noise = self.context.graph, self.points, self.noise
        data = list(points.data)
        if noise.mode.replaces_point_errors:
            data = [points.without_own_errors(node) for node in data]
            data[0] = data[0] - graph.constant(self.solution.residuals)
        if not noise.scatter.any():
            return data
        draw = self._source("scatter", points.index, points.groups.member)
        return [
            node + graph.constant(np.sqrt(noise.scatter) * move) * draw if move.any() else node
            for node, move in zip(data, noise.moves, strict=True)
        ]

    def _new_reading(self) -> NewReading:
        noise = self.noise
        if self.section.new_weight is not None:
            scale = np.sqrt(noise.total / self.section.new_weight)
            return NewReading(self._constant(scale), self.context.number(0))
        law = follow_points(self.points, noise.kept + noise.scatter_of(self.points.groups.member, noise.weights))
        if law.misfit > 2:
            self.context.warn(
                "uneven_errors",
                f"the points' errors differ up to {law.misfit:.2g} times from those that the prediction band gives a "
                "new reading. Use the confidence band, and add the new reading's error as an input.",
            )
        return law

    def _new_draw(self, y: Quantity) -> Node:
        """A draw for each row of y. The same expression is the same reading; another one is another."""
        if y.node.id not in self._readings:
            label = f"new_reading_{len(self._readings) + 1}" if self._readings else "new_reading"
            self._readings[y.node.id] = self._source(label, y.index, self.context.lookup(self.by, y.index))
        return self._readings[y.node.id]

    def _new_deviation(self, y: Quantity, law: NewReading) -> Array:
        """The standard deviation of a new reading at each row of y, which has the fit's groups."""
        scale, power = (self.context.on(part, y.index).value[:, 0] for part in (law.scale, law.power))
        return scale * np.abs(y.nominal) ** power

    @property
    def depends_on_unit(self) -> bool:
        """Whether the new reading's weight is a bare number beside weights that carry the unit of y."""
        dimensional = not self.points.y.quantity.unit.is_pure and not self.form.log_y
        stated = self.weights != "none" and (self.weights in NAMED_WEIGHTS or np.ptp(self.solution.weights) > 0)
        return self.section.new_weight is not None and dimensional and bool(stated)

    def parameter(self, name: str) -> Quantity:
        if name not in self.parameters:
            raise StudyError(f'the fit {self.name} has no parameter "{name}".{suggest(name, self.parameters)}')
        self.parameters_used = True
        position, full = self.form.names.index(name), f"{self.name}.{name}"
        if self.units[position] is None:
            self.context.warn(
                "si_parameter",
                f"{full} has no fixed unit. It is the number for x and y in SI; x_unit and y_unit choose others.",
            )
        elif scaled := [axis for axis in self.points.xs if axis.unit.is_pure and axis.unit.factor != 1]:
            self.context.warn(
                "si_parameter",
                f"{full} is for {scaled[0].text} as a plain number, in radians or as a fraction. "
                f'To count it in {scaled[0].unit.text}, set x_unit = "{scaled[0].unit.text}".',
            )
        offset = [axis for axis in self.points.xs if axis.unit.offset and axis.quantity.is_absolute]
        if offset and (
            not isinstance(self.form, Polynomial) or self.form.degree is None or position < self.form.degree
        ):
            self.context.warn(
                "absolute_temperature",
                f"{full} is for {offset[0].text} in kelvins. "
                f'To count from 0 {offset[0].unit.text}, set x_unit = "{offset[0].unit.text}".',
            )
        return self.parameters[name]

    def curve(self, xs: Sequence[Quantity]) -> Quantity:
        """The fitted numbers of y at fitted numbers of x."""
        index, nodes = self.context.align(*self.working_parameters, *self.frame, *xs, *self.form.extras)
        parts = iter(nodes)
        own, frame, x, extras = (
            [next(parts) for _ in group] for group in (self.working_parameters, self.frame, xs, self.form.extras)
        )
        node = self.context.graph.constant(0) + self.form.curve(*own, *self.form.features(x, frame), *extras)[0]
        return Quantity(apply("exp", node) if self.form.log_y else node, index)

    def predict(self, *xs: Quantity) -> Quantity:
        if len(xs) != len(self.points.xs):
            raise StudyError(f"{self.name}(...) takes {len(self.points.xs)} x, but got {len(xs)}.")
        y = self._with_new_reading(self.curve(self._arguments(*xs)))
        return self.points.y.restore(y.node, y.index)

    def _with_new_reading(self, y: Quantity, sign: int = 1) -> Quantity:
        if self.new_reading is None:
            return y
        index = self.context.join(y.index, self.by)
        y = Quantity(self.context.on(y, index), index)
        noise = self.context.graph.constant(sign * self._new_deviation(y, self.new_reading)) * self._new_draw(y)
        return y.with_node(y.node * apply("exp", noise) if self.form.log_y else y.node + noise)

    def _arguments(self, *xs: Quantity) -> list[Quantity]:
        numbers = [axis.numbers(x) for axis, x in zip(self.points.xs, xs, strict=True)]
        self.points.check_validity(xs)
        for position, x in enumerate(numbers):
            self._check_extrapolation(position, x)
        return numbers

    def _check_extrapolation(self, position: int, x: Quantity) -> None:
        index, nodes = self.context.align(x, self.extent[0][position], self.extent[1][position])
        at, low, high = (np.broadcast_to(node.value[:, 0], len(index)) for node in nodes)
        with np.errstate(all="ignore"):
            beyond = np.maximum(low - at, at - high) / (high - low)
        if len(far := np.flatnonzero(beyond > _BEYOND)):
            axis, worst = self.points.xs[position], far[beyond[far].argmax()]
            unit = axis.quantity.shown_unit()
            values = self.context.graph.constant([at[worst], low[worst], high[worst]])
            shown = axis.restore(values, Index((), {}, np.arange(3))).magnitude(unit).value[:, 0]
            self.context.warn(
                "extrapolation",
                f"{self.name} is used at {axis.text} = {shown[0]:.4g} {unit.text}".rstrip()
                + f", {beyond[worst]:.0%} of its data's range beyond them "
                + f"({span_text(shown[1:])}){index.where([worst])}"
                + (f"; {len(far)} of {len(index)} rows are outside" if len(far) > 1 else "")
                + ". Out there the result rests on the form of the curve.",
            )

    def _single_x(self, use: str) -> None:
        if len(self.points.xs) != 1:
            raise StudyError(f"{use} needs a fit in one x, but {self.name} has {len(self.points.xs)}.")

    def average(self, low: Quantity, high: Quantity) -> Quantity:
        """The curve's mean over a range of x."""
        self._single_x("average")
        (low,), (high,) = self._arguments(low), self._arguments(high)
        if isinstance(self.form, PowerLaw) and min(low.nominal.min(), high.nominal.min()) > 0:
            top = self.curve([high])
            index, (y, lo, hi, b) = self.context.align(top, low, high, self.working_parameters[1])
            span = apply("log", lo / hi)
            mean = Quantity(y * apply("exprel", (b + 1) * span) * (1 / apply("exprel", span)), index)
        else:
            mean = self._quadrature(low, high)
        mean = self._band_mean(mean, low, high) if self.section.average == "band" else self._with_new_reading(mean)
        return self.points.y.restore(mean.node, mean.index)

    def _nodes(self, low: Quantity, high: Quantity, count: int) -> tuple[list[Quantity], list[float]]:
        """The curve at the Gauss-Legendre points of a range, and their weights."""
        places, weights = np.polynomial.legendre.leggauss(count)
        index, (lo, hi) = self.context.align(low, high)
        curves = [self.curve([Quantity(lo + (hi - lo) * ((place + 1) / 2), index)]) for place in places.tolist()]
        return curves, (weights / 2).tolist()

    def _quadrature(self, low: Quantity, high: Quantity) -> Quantity:
        previous = None
        for count in (6, 12, 24, 48, 96, 192) if self.form.degree is None else (self.form.degree // 2 + 1,):
            curves, weights = self._nodes(low, high, count)
            terms = [curve.node * weight for curve, weight in zip(curves, weights, strict=True)]
            mean = Quantity(sum(terms[1:], terms[0]), curves[0].index)
            size = sum(np.abs(term.value[:, 0]) for term in terms)
            error = np.inf if previous is None else np.max(np.abs(mean.nominal - previous.nominal) / (size + 1e-300))
            if self.form.degree is not None or error < 1e-9:
                return mean
            previous = mean
        if not error < 1e-5:
            raise StudyError(f"the mean of {self.name} over this range does not converge. Look for a pole in it.")
        return mean

    def _band_mean(self, mean: Quantity, low: Quantity, high: Quantity) -> Quantity:
        """The mean with the band's mean width for its uncertainty, as if the whole band moved as one."""
        context, names = self.context, [self.scatter_source]
        if names[0] not in context.sources:
            return mean
        curves, weights = self._nodes(low, high, 24)
        variances = np.array([context.linearisation.row_covariance(c.node, c.node, names) for c in curves])
        band = weights @ np.sqrt(variances)
        own = np.sqrt(context.linearisation.row_covariance(mean.node, mean.node, names))
        fixed = context.graph.without(mean.node, names)
        node = fixed + (mean.node - fixed) * context.graph.constant(band / own)
        if self.new_reading is not None:
            law = self.new_reading
            new = np.array([self._new_deviation(c, law) * (c.nominal if self.form.log_y else 1) for c in curves])
            extra = np.sqrt((weights @ np.sqrt(variances + new**2)) ** 2 - band**2)
            node = node + context.graph.constant(extra) * self._new_draw(mean)
        return mean.with_node(node)

    def invert(self, y: Quantity) -> Quantity:
        """The x at which the curve has this y."""
        self._single_x("invert")
        target = self._with_new_reading(self.points.y.numbers(y), -1)
        if self.form.is_line:
            index, (value, level, slope, centre) = self.context.align(target, *self.working_parameters, *self.frame)
            node = ((apply("log", value) if self.form.log_y else value) - level) / slope + centre
            x = Quantity(apply("exp", node) if self.form.log_x else node, index)
        else:
            x = self._root(target)
        self._check_extrapolation(0, x)
        return self.points.xs[0].restore(x.node, x.index)

    def _root(self, target: Quantity) -> Quantity:
        graph = self.context.graph
        index = self.context.join(target.index, self.by, *(extra.index for extra in self.form.extras))
        low, high = (np.broadcast_to(self.context.on(end[0], index).value[:, 0], len(index)) for end in self.extent)
        wanted = self.context.on(target, index)
        grid = np.linspace(low, high, 33)
        gaps = np.array([(self.curve([Quantity(graph.constant(x), index)]).node - wanted).value[:, 0] for x in grid])
        gaps = np.broadcast_to(gaps, grid.shape)
        if len(many := np.flatnonzero((np.diff(gaps > 0, axis=0)).sum(axis=0) > 1)):
            raise StudyError(f"{self.name} takes this y at more than one x within its data{index.where(many)}.")
        start = grid[np.nan_to_num(np.abs(gaps), nan=np.inf).argmin(axis=0), np.arange(len(index))]
        unknown = Quantity(graph.leaf(f"unknown {len(graph.nodes)}", start), index)
        root = Quantity(solve(self.curve([unknown]).node - wanted, unknown.node, graph.constant(start)), index)
        if len(missing := np.flatnonzero(np.isnan(root.nominal))):
            raise StudyError(f"{self.name} does not take this y at any x near its data{index.where(missing)}.")
        return root
