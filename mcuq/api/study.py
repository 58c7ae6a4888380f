"""The Python interface: load or build a study, then check it or run it."""

from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcuq.api.earlier_readings import after_refusal, plain_reading
from mcuq.base.messages import StudyError, located
from mcuq.compiler.compile import Compiler
from mcuq.compiler.condense import condensed
from mcuq.compiler.data import number_columns
from mcuq.compiler.program import Program
from mcuq.methods.run import analysis, understanding
from mcuq.methods.run.windows import describe_windows
from mcuq.methods.trials.request import Reporter, Request, make_request
from mcuq.parallel.workers import Workers
from mcuq.registry import load_plugin
from mcuq.results.check import TableRecord, Understanding
from mcuq.results.provenance import provenance_of
from mcuq.results.records import Provenance
from mcuq.results.run import Result
from mcuq.sheets import read_workbook_of
from mcuq.study.reader import find_study, plain, read_document, validate
from mcuq.study.variants import apply_variant, files_of_variants, override, within_variant
from mcuq.tables import Table, read_table, table_from_frame
from mcuq.tables.epochs import on_one_clock

if TYPE_CHECKING:
    from mcuq.results.comparison import Comparison
    from mcuq.results.plan import Plan


def load(path: str | Path, *, plugins: Iterable[str | Path] = ()) -> "Study":
    """Read a study file, or the study.toml in a folder. `plugins` are Python files that register models."""
    plugins = [Path(plugin) for plugin in plugins]
    for plugin in plugins:
        load_plugin(plugin)
    file = find_study(path)
    with located(file=str(file)):
        document = read_document(file)
    return Study(document, folder=file.parent, file=file, plugins=plugins)


class Study:
    """A study that has been checked and compiled. It raises StudyError on bad input.

    `document` holds the tables of a study file as dicts; keyword arguments add further ones, as in
    `Study(inputs={...}, equations={...})`. `data` gives pandas DataFrames by table name, or one DataFrame for the only
    table. Paths are relative to `folder`.
    """

    def __init__(
        self,
        document: Mapping[str, Any] | None = None,
        /,
        *,
        data: Any = None,
        folder: str | Path = ".",
        file: Path | None = None,
        plugins: Iterable[Path] = (),
        **sections: Any,
    ) -> None:
        self.document: dict[str, Any] = plain({**(document or {}), **sections})
        self.folder = Path(folder)
        self.file = file
        self.plugins = tuple(plugins)
        self.variant_name: str | None = None
        self._base_files: tuple[Path, ...] = ()
        self._variants: dict[str, Study] = {}
        self._frames = self._take_frames(data)
        with located(file=self.name):
            self.spec = validate(self.document)
            self.tables = self._read_tables()
            self.book = read_workbook_of(self.spec, self.folder)
            self.program: Program = self._compile_or_read_plainly()

    def _compile(self) -> Program:
        return condensed(Compiler(self.spec, self.book).compile(self.tables))

    def _compile_or_read_plainly(self) -> Program:
        """A study that mcuq 0.1 ran on an instrument's file still opens where it disagrees with that file's units."""
        try:
            return self._compile()
        except StudyError as refusal:
            changes = plain_reading(self.tables)
            if not changes:
                raise
            try:
                self.spec = validate(override(self.document, {"data": changes}))
                self.tables = self._read_tables()
                return after_refusal(self._compile(), changes, refusal)
            except StudyError:
                raise refusal from None

    @property
    def name(self) -> str:
        """The study file, as messages name it."""
        return "" if self.file is None else str(self.file)

    def _take_frames(self, data: Any) -> dict[str, Any]:
        """Copies of the DataFrames in `data`. Each of its tables is declared in the document."""
        if data is None:
            return {}
        declared = self.document.setdefault("data", {})
        if not isinstance(data, Mapping):
            only_table = next(iter(declared), "runs")
            data = {only_table: data}
        frames = {}
        for name, entry in data.items():
            if isinstance(entry, Mapping):
                declared[name] = plain(entry)
            else:
                declared.setdefault(name, {})
                frames[name] = entry.copy()
        return frames

    def _read_tables(self) -> dict[str, Table]:
        tables = {}
        for name, section in self.spec.data.items():
            with located(f"data.{name}"):
                used = number_columns(self.spec, name)
                if name in self._frames:
                    tables[name] = table_from_frame(self._frames[name], section, name, used)
                else:
                    tables[name] = read_table(section, self.folder, used)
        return on_one_clock(tables)

    def _with_document(self, document: Mapping[str, Any]) -> "Study":
        return Study(document, data=self._frames or None, folder=self.folder, file=self.file, plugins=self.plugins)

    def with_changes(self, changes: Mapping[str, Any]) -> "Study":
        """A new study with these tables merged in, as a variant's are."""
        return self._with_document(override(self.document, changes))

    def variant(self, name: str) -> "Study":
        """The study as one of its variants has it."""
        if name not in self._variants:
            with located(file=self.name):
                document = apply_variant(self.document, name)
            with within_variant(name):
                variant = self._with_document(document)
            variant.variant_name = name
            variant._base_files = self.protected_files
            self._variants[name] = variant
        return self._variants[name]

    @property
    def files(self) -> tuple[Path, ...]:
        """Every file that the study was read from."""
        study_file = [self.file] if self.file else []
        data_files = [file for table in self.tables.values() for file in table.files]
        data_files += [self.book.path] if self.book else []
        return tuple(dict.fromkeys([*study_file, *data_files, *self.plugins]))

    @property
    def protected_files(self) -> tuple[Path, ...]:
        """The files that results must not replace: also those that only a variant, or its base, reads."""
        return tuple(dict.fromkeys([*self.files, *self._base_files, *files_of_variants(self.document, self.folder)]))

    @cached_property
    def provenance(self) -> Provenance:
        return provenance_of(self.files, self.folder, self.program.models)

    def check(self) -> Understanding:
        """How every table, input and equation was understood. The variants are compiled too."""
        program = self.program
        coverage = self.spec.settings.coverage
        with located(file=self.name):
            rows = analysis.linear_rows(program, coverage)
            analysis.headline(program, rows)
            fits, notices = analysis.diagnose(program, rows, coverage, plots=False)
        for name in self.spec.variants:
            self.variant(name)
        return Understanding(
            title=self.spec.title,
            tables=tuple(
                TableRecord(name, table.name, len(table), table.keys, table.columns, table.description)
                for name, table in self.tables.items()
            ),
            inputs=understanding.describe_inputs(program),
            correlations=understanding.describe_correlations(program),
            equations=understanding.describe_equations(program),
            fits=tuple(fits),
            outputs=understanding.describe_outputs(program),
            variants=tuple(self.spec.variants),
            warnings=tuple(notices),
            windows=describe_windows(program, plots=False),
        )

    def request(
        self, workers: int | Workers | None, progress: Reporter | None, evaluator: str | None = None, **stated: Any
    ) -> Request:
        """The study's settings, with those that are stated and not None on top."""
        return make_request(self.spec.settings.model_dump(exclude_unset=True), stated, workers, progress, evaluator)

    def run(
        self,
        *,
        trials: int | None = None,
        seed: int | None = None,
        workers: int | Workers | None = None,
        coverage: float | None = None,
        digits: int | None = None,
        sampler: str | None = None,
        max_trials: int | None = None,
        origin: bool = True,
        monte_carlo: bool = True,
        progress: Reporter | None = None,
        backend: str | None = None,
        scheduler: Any = None,
        checkpoint: str | Path | None = None,
        resume: bool = False,
        evaluator: str | None = None,
    ) -> Result:
        """Propagate by both methods. Arguments override the study's settings.

        With `origin` false, the shares, stages and variants are left out; with `monte_carlo` false, the trials.
        `progress(task, done, total)` is called as the work goes on. `backend` is "threads" or "processes", and
        `scheduler` a Dask address or client. Finished blocks are saved in the folder `checkpoint`, for `resume`.
        `evaluator` is "compiled" or "numpy"; by default a run is compiled if it is long enough to repay that.
        """
        from mcuq.api.run import run_study  # late, so that `check` does not load the methods of the origin

        workers = workers if isinstance(workers, Workers) else Workers(workers, backend, scheduler)
        request = self.request(
            workers,
            progress,
            evaluator,
            max_trials=max_trials,
            trials=trials,
            seed=seed,
            coverage=coverage,
            digits=digits,
            sampler=sampler,
        )
        study = self
        with ExitStack() as stack:
            if checkpoint is not None or resume:
                from mcuq.api.checkpoints import checkpointed

                study, request = stack.enter_context(checkpointed(self, request, checkpoint, resume))
            with located(file=self.name):
                return run_study(study, request, origin, monte_carlo)

    def compare(self, **options: Any) -> "Comparison":
        """Every propagation method on this study. See `mcuq.compare.compare_methods` for the options."""
        from mcuq.api.compare import compare_methods

        return compare_methods(self, **options)

    def plan(self, **options: Any) -> "Plan":
        """Answer the study's [plan] sections. See `mcuq.make_plan` for the options."""
        from mcuq.api.plan import make_plan

        return make_plan(self, **options)
