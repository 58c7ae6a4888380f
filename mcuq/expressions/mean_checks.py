"""The warnings about means that can be given only when all the results of a study are known."""

from collections.abc import Collection, Mapping

from mcuq.expressions.combined_means import CombinedMeans
from mcuq.expressions.context import Context
from mcuq.expressions.plain_means import PlainMean, unexplained_scatter
from mcuq.graph.node import Node


def check_means(context: Context, outputs: Mapping[str, Node], uses: Mapping[str, Collection[str]]) -> None:
    """`outputs` are by their keys in the study file, and `uses` has the keys that each key names directly."""
    for mean in context.plain_means:
        if not _is_only_a_reading(context, mean, outputs, uses) and (
            message := unexplained_scatter(context.linearisation, mean)
        ):
            with context.at(mean.key):
                context.warn("unexplained_scatter", message)
    combined = CombinedMeans(context.linearisation, context.averaged)
    for key, node in outputs.items():
        with context.at(key):
            for code, message in combined.notices(node):
                context.warn(code, message)


def _is_only_a_reading(
    context: Context, mean: PlainMean, outputs: Collection[str], uses: Mapping[str, Collection[str]]
) -> bool:
    """Whether a plain mean reaches the outputs only as the rows of a `type_a`, whose scatter shows its errors."""
    averaging = {
        key
        for averaged in context.averaged
        if not (set(averaged.rows.keys) - set(averaged.mean.index.keys)).isdisjoint(mean.index.keys)
        for key, inner in averaged.calls
        if key != mean.key or any(mean is other for other in inner)
    }
    reached = list(outputs)
    for key in reached:  # the list grows as it is walked
        if key not in averaging:
            reached.extend(used for used in uses.get(key, ()) if used not in reached)
    return bool(averaging) and mean.key not in set(reached) - averaging
