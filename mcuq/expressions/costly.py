"""Calls of models that ask for a surrogate, or for a review of how the study uses them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mcuq.base.messages import StudyError
from mcuq.expressions.context import Context
from mcuq.expressions.pilot import has_nominal
from mcuq.expressions.tracing import try_on_arrays
from mcuq.graph.index import Index
from mcuq.graph.node import Node
from mcuq.graph.opaque import Call
from mcuq.graph.surrogate import Surrogate
from mcuq.registry import is_shipped
from mcuq.registry.entries import Model, Use


def surrogate_node(context: Context, call: Call, nodes: Sequence[Node], index: Index) -> Node:
    """The node of such a call. It is refused where the model has no value at the nominal inputs."""
    name = call.model.name
    try:
        call.call(*(node.value[0, 0] if call.slow else node.value[0].copy() for node in nodes))
    except StudyError as error:  # the call is wrong whatever its numbers are
        raise StudyError(f"{name}: {error.problem}") from None
    except Exception:  # the numbers are judged below, since they may be only the start of a search
        pass
    call.flat = True
    if not call.slow and not is_shipped(call.model):
        try_on_arrays(context, call, [node.value for node in nodes])
    call.forgiving = True
    if not nodes:
        return context.graph.apply(call)

    rows = max(node.rows for node in nodes)
    key = (call.signature(), *(node.id for node in nodes))
    _, surrogate = context.surrogates.setdefault(key, (context.key, Surrogate(call, rows)))
    node = context.graph.apply(surrogate, context.graph.constant(np.arange(rows)), *nodes)

    failed = np.flatnonzero(np.isnan(node.value[:, 0]))
    sample = [float(arg.value[failed[0] % arg.rows, 0]) for arg in nodes] if len(failed) else []
    if sample and has_nominal(context, *nodes) and np.isfinite(sample).all():
        units = call.model.units
        given = ", ".join(f"{arg} = {x:.6g} {units[arg]}".rstrip() for arg, x in zip(call.names, sample, strict=True))
        reason = call.attempt(*sample).error.removeprefix("ValueError: ")
        raise StudyError(f"{name} has no value{index.where(failed)}, at {given}. {reason}".rstrip())
    return node


def note_use(context: Context, model: Model, text: str, options: Mapping[str, Any], nodes: Mapping[str, Node]) -> None:
    """Keep a call for its model's review. A solver compiles it several times, and the last has the root's values."""
    values = {name: node.value[:, 0] for name, node in nodes.items()}
    sources = {name: node.leaves.intersection(context.sources) for name, node in nodes.items()}
    context.model_uses[context.key, text] = Use(model, context.key, options, values, sources)


def review_uses(context: Context) -> None:
    """Let each review see all the calls of the models that name it."""
    by_review = defaultdict(list)
    for use in context.model_uses.values():
        by_review[use.model.review].append(use)
    for review, uses in by_review.items():
        for use, notice in review(uses) if review else ():
            with context.at(use.key):
                context.warn(notice.code, notice.message)
