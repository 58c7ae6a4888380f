"""Sobol indices that were asked for by themselves."""

from dataclasses import dataclass

from mcuq.results.records import Key, SourceShare


@dataclass(frozen=True)
class Indices:
    """One result's indices by source. A result that has no variance, or whose samples nearly all fail, has none."""

    output: str
    key: Key
    sources: dict[str, SourceShare]
    converged: bool  # every 95 % interval is within the tolerance
    samples: int
    failed: int  # samples left out
    evaluations: int
    seed: int

    def _repr_html_(self) -> str:
        return IndicesList([self])._repr_html_()


class IndicesList(list[Indices]):
    """The indices of each result. It is a list that a notebook shows as tables."""

    def _repr_html_(self) -> str:
        from mcuq.report.notebook import indices_html

        return indices_html(self)
