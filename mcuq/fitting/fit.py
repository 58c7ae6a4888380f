"""A fit in the graph: refitted in every trial, with its scatter as a source."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError, listing, suggest
from mcuq.expressions.quantity import Quantity
from mcuq.expressions.scope import Scope
from mcuq.fitting.average import gauss_points, mean_over
from mcuq.fitting.curve import FittedCurve
from mcuq.fitting.excess import ChiSquares
from mcuq.fitting.inversion import x_at
from mcuq.fitting.new_reading import NewReading, follow_points
from mcuq.fitting.noise import ScatterMode, pools_of, scatter_mode
from mcuq.fitting.parameters import named_parameters, warn_of_units
from mcuq.fitting.points import Points
from mcuq.fitting.refit import Choices, least_chi_square, make_refit
from mcuq.fitting.section import NAMED_WEIGHTS, resolve
from mcuq.fitting.solution import Solver
from mcuq.graph.elementwise import apply
from mcuq.graph.index import Index
from mcuq.graph.node import Node
from mcuq.graph.rows import take
from mcuq.sources.shapes import Normal
from mcuq.sources.source import Estimate, Source
from mcuq.study.schema import FitSection

_BAND_POINTS = 24  # Gauss-Legendre points over which the width of a band is averaged; it is smooth
_UNEVEN = 2.0  # factor between a point's error and that of a new reading there, from which the band misleads


class Fit:
    """One regression, for all its groups.

    A plan gives `assumed_scatter`, the standard deviation of each point beyond its errors, in place of that which the
    residuals show, and says whether it is the measured one. The weights take it in a shape that the fit could find.
    With `pool_within`, a pooled scatter has one estimate for each combination of these keys.
    """

    def __init__(
        self,
        scope: Scope,
        name: str,
        section: FitSection,
        *,
        assumed_scatter: Array | None = None,
        scatter_is_measured: bool = False,
        pool_within: Sequence[str] = (),
    ) -> None:
        self.name, self.context = name, scope.context
        self.section, regression = resolve(section)
        if regression is not None:
            self.context.models[regression.name] = regression
        section = self.section
        points = self.points = Points(scope, section, regression)
        self.form, self.by = points.form, points.by
        self.parameters_used = False
        mode = scatter_mode(section, points.has_errors)
        self._check_choices(mode)
        self.solver = Solver(scope, section, points)
        pools = pools_of(points, section.pool, pool_within)
        self.refit = make_refit(self.solver, Choices(section, mode, pools, assumed_scatter, scatter_is_measured))
        self.solution, self.noise = self.refit.solution, self.refit.noise
        self.weights = "uncertainty" if self.solution.estimator.modes else self.solver.weights
        self._estimate = Estimate(self.scatter_source, self.noise.dof)
        self.working_parameters = self._working_parameters()
        self.curve = FittedCurve(name, points, self.working_parameters)
        self.frame = self.curve.frame
        self.units = self.solver.stated.units
        self.parameters = named_parameters(self.curve, self.solver.stated)
        self._new_draws: dict[int, Node] = {}
        self.new_reading = self._new_reading() if section.band == "prediction" else None

    @property
    def scatter_source(self) -> str:
        """The name of the source that carries the scatter, if there is any."""
        return f"{self.name}.scatter"

    @property
    def replaced_sources(self) -> set[str]:
        """The sources whose per-point draws the scatter stands in for."""
        return set(self.points.per_point) if self.noise.mode.replaces_point_errors else set()

    @property
    def matrices(self) -> list[str]:
        """The sources that give the points a stated covariance matrix."""
        return [name for name in self.points.per_point if name not in self.points.independent]

    @cached_property
    def chi_squares(self) -> ChiSquares | None:
        """Each group's least χ² against the stated errors, if every point has some."""
        if (residuals := self.refit.residuals) is not None:
            return residuals.chi_squares(residuals.fit())
        return least_chi_square(self.solver, self.section, self.solution)

    def curve_slopes(self) -> Array:
        """The derivatives of the curve by its working parameters at each point, as (points, parameters)."""
        return self.solution.slopes

    def _check_choices(self, mode: ScatterMode) -> None:
        section, sizes, count = self.section, self.points.groups.sizes, len(self.form.names)
        borrows_scatter = section.pool and sizes.max() > count  # from another group
        needs_spare = mode.is_estimated and not borrows_scatter
        needed = count + 1 if needs_spare else count
        if len(few := np.flatnonzero(sizes < needed)):
            what = f"{count} parameters and the scatter" if needs_spare else f"{count} parameters"
            hint = ' With scatter = "none", one a parameter will do.' if sizes.min() == count else ""
            raise StudyError(
                f"too few points: {what} need {needed}, but there are only {sizes.min()}{self.by.where(few)}.{hint}"
            )
        if section.new_weight is not None and (section.band != "prediction" or not mode.is_estimated):
            raise StudyError('new_weight goes with band = "prediction" and a scatter.')
        if section.scatter_shape != "auto" and (
            section.estimator == "classic" or section.scatter in ("none", "residual")
        ):
            raise StudyError('scatter_shape goes with scatter = "excess", under the default estimator.')
        if section.scatter == "residual" and self.matrices:
            raise StudyError(
                f'scatter = "residual" takes the points as independent, and would drop the covariance matrix of '
                f"{listing(self.matrices)}. Leave out scatter: the default keeps the matrix, and adds any scatter "
                "beyond it."
            )
        if section.estimator == "classic" and self.matrices:
            raise StudyError(
                f'estimator = "classic" cannot weigh the points by the covariance matrix of {listing(self.matrices)}. '
                "Leave out estimator."
            )
        if section.average == "band" and not mode.replaces_point_errors:
            raise StudyError('average = "band" is the mean of the band that scatter = "residual" gives.')

    def _source(self, label: str, index: Index, groups: Array, excess: Array | None = None) -> Node:
        """The draws of a new source of this fit. `groups` has the group of each row of the index."""
        name = f"{self.name}.{label}"
        if name in self.context.sources:
            raise StudyError(f"this fit's {label} and another source are both called {name}. Rename one.")
        source = self.context.sources[name] = Source(
            name,
            index,
            Normal(),
            self.context.graph.leaf(name, np.zeros(len(index))),
            estimate=self._estimate if self.noise.is_estimated else None,
            estimate_rows=self.noise.pools[groups],
            excess=excess if self.noise.is_estimated else None,
            student_t=self.context.student_t,
            fit=self.name,
            through=self.by.keys,
        )
        return source.leaf

    def _working_parameters(self) -> list[Quantity]:
        """The working parameters of each trial."""
        stacked = self.context.graph.apply(self.solution.estimator, *self._perturbed_points())
        rows = np.arange(stacked.rows).reshape(len(self.form.names), len(self.by))
        return [Quantity(take(stacked, groups), self.by) for groups in rows]

    def _perturbed_points(self) -> list[Node]:
        """The points of a trial.

        Type A scatter is a bootstrap about the curve, in place of the per-point errors. Counts too are drawn about the
        curve, which gives them Fisher's information. So is a group that rests on a bound: about its readings, which
        lie beyond, every trial might rest there too.
        """
        graph, points, noise = self.context.graph, self.points, self.noise
        data = list(self.refit.data)
        if noise.mode.replaces_point_errors:
            data = [points.without_own_errors(node) for node in data]
        on_bound = self.solution.on_bound[:, points.groups.member].any(axis=0)
        about_curve = on_bound | (noise.mode.replaces_point_errors or self.refit.is_poisson)
        if about_curve.any():
            data[0] = data[0] - graph.constant(self.solution.residuals * about_curve)
        if not noise.scatter.any():
            return data
        draw = self._source("scatter", points.index, points.groups.member, noise.excess)
        return [
            node + graph.constant(np.sqrt(noise.scatter) * move) * draw if move.any() else node
            for node, move in zip(data, noise.moves, strict=True)
        ]

    def _new_reading(self) -> NewReading:
        noise = self.noise
        if self.section.new_weight is not None:
            scale = np.sqrt(noise.total / self.section.new_weight)
            return NewReading(self.points.by_group(scale), self.context.number(0))
        law = follow_points(self.points, noise.variance if noise.mode.is_estimated else noise.kept)
        if law.misfit > _UNEVEN:
            self.context.warn(
                "uneven_errors",
                f"the points' errors differ up to {law.misfit:.2g} times from those that the prediction band gives a "
                "new reading. Use the confidence band, and add the new reading's error as an input.",
            )
        return law

    def _new_draw(self, y: Quantity) -> Node:
        """A draw for each row of y. The same expression is the same reading; another one is another."""
        if y.node.id not in self._new_draws:
            label = f"new_reading_{len(self._new_draws) + 1}" if self._new_draws else "new_reading"
            self._new_draws[y.node.id] = self._source(label, y.index, self.context.lookup(self.by, y.index))
        return self._new_draws[y.node.id]

    def _new_deviation(self, y: Quantity, law: NewReading) -> Array:
        """The standard deviation of a new reading at each row of y, which has the fit's groups."""
        scale, power = (self.context.on(part, y.index).value[:, 0] for part in (law.scale, law.power))
        return scale * np.abs(y.nominal) ** power

    @property
    def depends_on_unit(self) -> bool:
        """Whether the new reading's weight is a bare number beside weights that carry the unit of y."""
        dimensional = not self.points.y.quantity.unit.is_pure and not self.form.log_y
        weighted = self.weights != "none" and (self.weights in NAMED_WEIGHTS or np.ptp(self.solution.weights) > 0)
        return self.section.new_weight is not None and dimensional and bool(weighted)

    def parameter(self, name: str) -> Quantity:
        if name not in self.parameters:
            raise StudyError(f'the fit {self.name} has no parameter "{name}".{suggest(name, self.parameters)}')
        self.parameters_used = True
        position = self.form.names.index(name)
        warn_of_units(self.points, f"{self.name}.{name}", position, self.solver.stated)
        return self.parameters[name]

    def predict(self, *xs: Quantity) -> Quantity:
        if len(xs) != len(self.points.xs):
            raise StudyError(f"{self.name}(...) takes {len(self.points.xs)} x, but got {len(xs)}.")
        y = self._with_new_reading(self.curve(*self._arguments(*xs)))
        return self.points.y.restore(y.node, y.index)

    def average(self, low: Quantity, high: Quantity) -> Quantity:
        """The curve's mean over a range of x."""
        self._require_single_x("average")
        (low,) = self._arguments(low)
        (high,) = self._arguments(high)
        mean = mean_over(self.curve, low, high)
        mean = self._band_mean(mean, low, high) if self.section.average == "band" else self._with_new_reading(mean)
        return self.points.y.restore(mean.node, mean.index)

    def invert(self, y: Quantity) -> Quantity:
        """The x at which the curve has this y."""
        self._require_single_x("invert")
        x = x_at(self.curve, self._with_new_reading(self.points.y.numbers(y), sign=-1))
        self.curve.check_extrapolation(0, x)
        return self.points.xs[0].restore(x.node, x.index)

    def _require_single_x(self, use: str) -> None:
        if len(self.points.xs) != 1:
            raise StudyError(f"{use} needs a fit in one x, but {self.name} has {len(self.points.xs)}.")

    def _arguments(self, *xs: Quantity) -> list[Quantity]:
        """These x as fitted numbers, with a warning of any that the fit does not cover."""
        numbers = [axis.numbers(x) for axis, x in zip(self.points.xs, xs, strict=True)]
        self.points.check_validity(xs)
        for position, x in enumerate(numbers):
            self.curve.check_extrapolation(position, x)
        return numbers

    def _with_new_reading(self, y: Quantity, sign: int = 1) -> Quantity:
        if self.new_reading is None:
            return y
        index = self.context.join(y.index, self.by)
        y = Quantity(self.context.on(y, index), index)
        noise = self.context.graph.constant(sign * self._new_deviation(y, self.new_reading)) * self._new_draw(y)
        return y.with_node(y.node * apply("exp", noise) if self.form.log_y else y.node + noise)

    def _band_mean(self, mean: Quantity, low: Quantity, high: Quantity) -> Quantity:
        """The mean with the band's mean width for its uncertainty, as if the whole band moved as one."""
        context, scatter = self.context, [self.scatter_source]
        if self.scatter_source not in context.sources:
            return mean
        values, weights = gauss_points(self.curve, low, high, _BAND_POINTS)
        variances = np.array([context.linearisation.row_covariance(y.node, y.node, scatter) for y in values])
        mean_of_u = weights @ np.sqrt(variances)
        u_of_mean = np.sqrt(context.linearisation.row_covariance(mean.node, mean.node, scatter))
        without_scatter = context.graph.without(mean.node, scatter)
        node = without_scatter + (mean.node - without_scatter) * context.graph.constant(mean_of_u / u_of_mean)
        if self.new_reading is not None:
            deviations = np.array([self._new_deviation(y, self.new_reading) for y in values])
            if self.form.log_y:  # they are relative
                deviations = deviations * [y.nominal for y in values]
            extra = np.sqrt((weights @ np.sqrt(variances + deviations**2)) ** 2 - mean_of_u**2)
            node = node + context.graph.constant(extra) * self._new_draw(mean)
        return mean.with_node(node)
