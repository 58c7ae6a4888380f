"""The study as it stands: with its data, or without data as its design would leave it."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import Notice, StudyError, listing, located, suggest
from mcuq.compiler.program import Program
from mcuq.methods.plan.campaign import Campaign
from mcuq.methods.plan.compiling import UNCHANGED, Changes, PlanCompiler
from mcuq.methods.plan.design import Designer
from mcuq.methods.plan.experiment import Experiment
from mcuq.methods.plan.runs import Runs
from mcuq.methods.plan.sections import names_in
from mcuq.methods.plan.simulation import ROUNDING, confirm, widths
from mcuq.methods.plan.truth import Truth
from mcuq.methods.trials.request import Request
from mcuq.results.plan import Confirmation, Prediction
from mcuq.results.records import number


class Baseline:
    """What the parts of one plan share."""

    def __init__(self, experiment: Experiment, request: Request, campaigns: int) -> None:
        self.experiment = experiment
        self.request = request
        self.campaigns = campaigns  # how many are simulated to confirm a plan
        self.plan = experiment.plan
        self.coverage = request.settings.coverage
        self.compiler = PlanCompiler(experiment)
        self.truth = Truth(self.compiler)
        self.designer = None
        if self.plan.design is not None:
            with located("plan.design"):
                self.designer = Designer(self.truth, self.plan.design, request.seed)

    def warn(self, code: str, message: str) -> None:
        self.experiment.notices.append(Notice(code, message))

    def pass_on(self, program: Program, key: str) -> None:
        """Give those warnings of a program that the plan has not given yet, as of the section that asked for it."""
        notices = self.experiment.notices
        for notice in program.notices:
            if not any(given.code == notice.code and given.message.endswith(notice.message) for given in notices):
                self.warn(notice.code, f"{key}: {notice.message}")

    def needed(self, kind: str, texts: Sequence[str]) -> list[str]:
        """The names of the "inputs" or "fits" that these expressions rest on."""
        return names_in(kind, self.compiler.needed(texts))

    def campaign(self, runs: Runs | None, texts: Sequence[str]) -> Campaign:
        """A campaign of these runs, for these results."""
        self.experiment.require_typical(self.needed("inputs", texts), planned=True)
        return Campaign.of(self.truth, runs, texts)

    def compile(
        self,
        texts: Sequence[str],
        changes: Changes = UNCHANGED,
        given: Iterable[str] | None = None,
        runs: Runs | None = None,
    ) -> Program:
        """These results from the study's data, or without data from the runs of its design.

        A sweep has `given` inputs, and takes one typical run where no fit needs the design's.
        """
        design = self.plan.design
        unmeasured = [name for name in self.needed("fits", texts) if not self.truth.is_measured(name)]
        if not self.experiment.measured and self.designer and design and (unmeasured or given is None):
            return self.campaign(self.designer.lay_out(design.points).runs, texts).predict(changes)
        if unmeasured:
            raise StudyError(f"the fit {unmeasured[0]} has no data. Plan its runs with [plan.design].")
        inputs = [name for name in self.needed("inputs", texts) if name not in (given or ())]
        self.experiment.require_typical(inputs, planned=False)
        return self.compiler.compile(texts, runs, changes)

    @cached_property
    def study_outputs(self) -> list[str]:
        """The study's outputs, as `mcuq run` chooses them."""
        spec = self.experiment.spec
        if spec.outputs or spec.equations or not spec.fits:
            return list(spec.outputs or spec.equations or spec.inputs)
        return [text for name in spec.fits for text in self.parameters(name)]

    def parameters(self, fit: str) -> list[str]:
        """The expressions of a fit's parameters. There are none for a fit that is neither measured nor designed."""
        if self.designer is not None and self.designer.section.fit == fit:
            return [f"{fit}.{parameter}" for parameter in self.designer.parameter_names]
        parameters = self.truth.measured(fit).parameters
        return [f"{fit}.{parameter}" for parameter in parameters] if self.truth.is_measured(fit) else []

    @property
    def inputs(self) -> Program:
        """Every input, with no equation."""
        return self.compiler.inputs

    def check_sources(self, names: Iterable[str], scatter: bool = False) -> None:
        """Refuse names that are no source of an input, nor, with `scatter`, the scatter of a fit."""
        fits = self.experiment.spec.fits
        known = list(self.inputs.sources)
        if scatter:
            known += [f"{fit}.scatter" for fit in fits]  # by name, since a fit without data cannot be compiled
        for name in names:
            if name in known:
                continue
            if name.removesuffix(".scatter") in fits:
                raise StudyError(f"{name} is the rig's own scatter about the curve. Only more runs lower its effect.")
            raise StudyError(f'there is no source "{name}".{suggest(name, known)}')

    def present(self, texts: Sequence[str]) -> dict[tuple[str, str], float]:
        """The half-width that each result has now, by its output and key."""
        if not self.experiment.measured:
            return {}
        program = self.compiler.compile(texts)
        keys = [(output.name, str(key)) for output, key in program.results()]
        return dict(zip(keys, widths(program, self.coverage).tolist(), strict=True))

    def predictions(
        self, campaign: Campaign, changes: Changes, title: str, targets: Array | None = None
    ) -> tuple[Prediction, ...]:
        """Each result of a campaign by the linear model, confirmed by simulation."""
        program = campaign.predict(changes)
        present = self.present(campaign.texts)
        half_widths = widths(program, self.coverage)
        u = np.concatenate([program.linearisation.uncertainty(node) for node in program.nodes])
        for notice in program.notices:
            if notice.code in ("extrapolation", "outside_validity"):
                self.warn(notice.code, f"in {title}, {notice.message}")
        simulated: Sequence[Confirmation | None] = [None] * len(u)
        is_uncertain = (u > ROUNDING * np.abs(program.nominal)).any() and np.isfinite(u).any()
        if self.campaigns and (means := program.scope.context.averaged):
            self.warn(
                "not_planned",
                f"{title} is not confirmed by simulated campaigns, since they cannot draw afresh the scatter of "
                f"{listing(mean.name for mean in means)}.",
            )
        elif self.campaigns and is_uncertain:
            simulated, failure = confirm(campaign, changes, self.request, self.campaigns, targets)
            if failure:
                self.warn("failed_campaigns", f"some simulated campaigns of {title} cannot be analysed: {failure}")
        predictions = tuple(
            Prediction(
                output.name,
                key,
                output.unit.text,
                number(program.nominal[at]),
                number(u[at]),
                number(half_widths[at]),
                number(present.get((output.name, str(key)))),
                None if targets is None else number(targets[at]),
                simulated[at],
            )
            for at, (output, key) in enumerate(program.results())
        )
        self._warn_if_too_narrow(predictions, title)
        return predictions

    def _warn_if_too_narrow(self, predictions: Sequence[Prediction], title: str) -> None:
        """Name the result whose intervals hold the truth least often, if any fall short."""
        narrow = [
            (row, row.simulated) for row in predictions if row.simulated and row.simulated.verdict == "too_narrow"
        ]
        if not narrow:
            return
        row, seen = min(narrow, key=lambda pair: min(pair[1].coverage_planned, pair[1].coverage_reported))
        more = f", and {len(narrow) - 1} more results fall short" if len(narrow) > 1 else ""
        self.warn(
            "not_confirmed",
            f"simulation does not confirm {title}: the predicted interval of {row.label} holds the truth in "
            f"{100 * seen.coverage_planned:.1f} % of the campaigns and their own in "
            f"{100 * seen.coverage_reported:.1f} %, not {100 * self.coverage:g} %{more}. "
            "Look at the bias, and at the fit's weights and scatter.",
        )
