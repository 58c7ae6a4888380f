"""A study's own function in the graph: traced where that gives what the function gives, or else called as it is."""

import dis
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError, listing
from mcuq.expressions.context import Context
from mcuq.expressions.plain_call import is_on_a_special_case, probe_trials, same, telling_rows
from mcuq.expressions.quantity import Quantity, from_magnitude
from mcuq.expressions.scope import Scope
from mcuq.expressions.tracing import opaque_node, try_on_arrays
from mcuq.graph.column_call import ColumnCall
from mcuq.graph.elementwise import apply
from mcuq.graph.index import SCALAR, Index, build
from mcuq.graph.node import Node
from mcuq.graph.opaque import Call
from mcuq.graph.rows import take
from mcuq.graph.samples import real_numbers
from mcuq.graph.stand_in import StandIn, Trace
from mcuq.graph.stepped_call import SteppedCall
from mcuq.registry.own import POSITIONAL, Argument, OwnFunction
from mcuq.units.unit import parse_unit

_MOST_WAYS = 64  # through a function's branches, all of which a traced function computes in every trial
_MOST_POINTS = 20_000  # uncertain numbers of an untraced function of columns, whose derivatives take four calls each
_EXACT_DIGITS = 13  # an exact input is rounded to these, so that 25 °C is 25 again after its way through kelvins


class Traced(NamedTuple):
    results: dict[str, StandIn] | None  # None where the function cannot be traced
    across_rows: bool = True
    catches: bool = False  # it caught the error of a step that cannot be traced, and so might hide those of arrays


@contextmanager
def quietly() -> Iterator[None]:
    """For calls that only try a function out."""
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        yield


def call_function(scope: Scope, function: OwnFunction, entry: str | None) -> Quantity:
    """One result of the function, on the study's inputs."""
    context = scope.context
    context.models[function.name] = function
    assert not isinstance(function.returns, str)
    # A result whose name cannot stand in an expression goes by its number.
    entries = {f"result_{n}": name for n, name in enumerate(function.returns, 1)} | {n: n for n in function.returns}
    if entry not in entries:
        raise StudyError(f"{function.name} returns {listing(function.returns)}.")
    entry = entries[entry]
    numbers = arguments_of(scope, function)
    with quietly():
        node, index = (_on_columns if function.reduces else _row_by_row)(context, function, numbers, entry)
    return from_magnitude(node, index, parse_unit(function.returns[entry]))


def arguments_of(scope: Scope, function: OwnFunction) -> dict[str, Quantity]:
    """Each argument as the pure numbers that the function takes. Arrays that belong together get the same rows."""
    numbers = {name: _numbers(scope, stated, function.units[name]) for name, stated in function.arguments.items()}
    arrays = [name for name, stated in function.arguments.items() if stated.is_array]
    if not arrays:
        return numbers
    indexes = [numbers[name].index for name in arrays]
    lead = max(indexes, key=lambda index: (not _is_positional(index), len(index.keys), len(index)))
    joined = [name for name in arrays if set(numbers[name].index.keys) <= set(lead.columns)]
    lead = scope.context.join(lead, *(numbers[name].index for name in joined))
    for name in arrays:
        node, index = numbers[name].node, numbers[name].index
        if name in joined:
            numbers[name] = Quantity(scope.context.on(numbers[name], lead), lead)
        elif _is_positional(index) and len(index) == len(lead):
            numbers[name] = Quantity(take(take(node, index.written), np.argsort(lead.written)), lead)
    return numbers


def _is_positional(index: Index) -> bool:
    return len(index.keys) == 1 and index.keys[0].startswith(POSITIONAL)


def _along(key: str, length: int) -> Index:
    return build([key], {key: list(range(1, length + 1))})[0]


def _numbers(scope: Scope, stated: Argument, text: str) -> Quantity:
    quantity = scope.read(stated.input)
    if stated.rows is not None:
        _refuse_new_keys({stated.input: quantity}, set(stated.keys))
        index = _along(f"{POSITIONAL}_of_{len(stated.rows)}", len(stated.rows)) if stated.is_array else SCALAR
        node = take(quantity.node, quantity.index.written[list(stated.rows)])
        if exact := dict(stated.exact):
            places = range(len(stated.rows))
            is_exact, values = [place in exact for place in places], [exact.get(place, 0) for place in places]
            node = apply("where", node.graph.constant(is_exact), node.graph.constant(values), node)
        return Quantity(node, index)
    unit = parse_unit(text)
    node = quantity.magnitude(unit)
    if not node.leaves and (unit.factor != 1 or unit.offset):
        rounded = np.array([float(f"{value:.{_EXACT_DIGITS}g}") for value in node.value[:, 0]])
        node = node.graph.constant(rounded)
    return Quantity(node, quantity.index)


def _refuse_new_keys(numbers: Mapping[str, Quantity], known: set[str]) -> None:
    for name, number in numbers.items():
        if set(number.index.keys) - known:
            raise StudyError(
                f"{name} has several values for each of its own here, as in a simulated campaign, but the "
                "function takes whole columns. Let it return a result for each row, and write the means and fits in "
                "the study's equations and fits."
            )


def plain_values(function: OwnFunction, numbers: Mapping[str, Quantity]) -> dict[str, Any]:
    """The nominal arguments: floats, and columns in the order in which they were written."""
    return {
        name: number.nominal[number.index.written] if function.arguments[name].is_array else float(number.nominal[0])
        for name, number in numbers.items()
    }


def trace_call(
    context: Context, function: OwnFunction, nodes: Mapping[str, tuple[Node, int | None]], exact: Mapping[str, Any]
) -> Traced:
    """Call the function on stand-ins for these nodes, each given with its length, and on the `exact` numbers.

    It is called once for each way through its `if` tests, and `where` chooses among the results in each trial.
    """
    traces: list[Trace] = []
    catches = False

    def follow(answers: tuple[bool, ...]) -> dict[str, StandIn]:
        nonlocal catches
        trace = Trace(context.graph, answers=answers)
        traces.append(trace)
        if len(traces) > _MOST_WAYS:
            trace.refuse("so many branches")
        try:
            returned = function.function(**{name: StandIn(trace, *node) for name, node in nodes.items()}, **exact)
        except Exception as error:
            if trace.refused or not trace.tests or not _is_a_guard(error):
                raise
            returned = {}  # the trials that go this way fail
        if trace.refused or (returned and trace.formatted):
            catches = trace.refused
            trace.refuse("a caught error, or a number as text,")
        results = {name: trace.of(returned[name]) for name in returned}
        for place in reversed(range(len(answers), len(trace.tests))):
            otherwise = follow((*answers, *[True] * (place - len(answers)), False))
            results = _either(StandIn(trace, trace.tests[place]), results, otherwise)
        return results

    try:
        return Traced(follow(()) or None, any(trace.across_rows for trace in traces))
    except Exception:  # whatever it was, the plain call reports it
        return Traced(None, catches=catches)


def _is_a_guard(error: Exception) -> bool:
    """Whether the user's own code raised this by `raise` or `assert`, and would do so for numbers too."""
    last = error.__traceback__
    assert last is not None
    while last.tb_next is not None:
        last = last.tb_next
    code = last.tb_frame.f_code
    is_library = "-packages" in code.co_filename or last.tb_frame.f_globals.get("__name__", "").startswith("mcuq.")
    is_stated = dis.opname[code.co_code[last.tb_lasti]] == "RAISE_VARARGS"
    return is_stated and not is_library and not isinstance(error, TypeError)


def _either(test: StandIn, chosen: dict[str, StandIn], otherwise: dict[str, StandIn]) -> dict[str, StandIn]:
    """The results of two ways through a function. One that raised has none."""
    if chosen and otherwise and any(otherwise[name].length != result.length for name, result in chosen.items()):
        test.trace.refuse("results of several lengths")
    return {
        name: test.trace.apply("where", test, chosen.get(name, np.nan), otherwise.get(name, np.nan))
        for name in chosen or otherwise
    }


def _row_by_row(
    context: Context, function: OwnFunction, numbers: dict[str, Quantity], entry: str
) -> tuple[Node, Index]:
    index, aligned = context.align(*numbers.values())
    nodes = {name: node for name, node in zip(numbers, aligned, strict=True) if node.leaves or node.rows > 1}
    exact = {name: float(numbers[name].nominal[0]) for name in numbers if name not in nodes}
    place = list(function.returns).index(entry)
    rows = max((node.rows for node in nodes.values()), default=1)
    arguments = list(nodes.values())
    on_floats = SteppedCall(function, list(nodes), exact, per_sample=True)

    def is_right(node: Node) -> bool:
        for values in probe_trials(context, [node, *arguments]):
            some = telling_rows(values)
            quick, *chosen = (value[some % len(value)] for value in values)
            if not same(quick, on_floats.evaluate(*chosen).reshape(on_floats.outputs, -1, quick.shape[1])[place]):
                return False
        return not is_on_a_special_case(context, node)

    traced = trace_call(context, function, {name: (node, None) for name, node in nodes.items()}, exact)
    if (
        (result := (traced.results or {}).get(entry)) is not None
        and result.length is None
        and is_right(node := result.node)
    ):
        return node, SCALAR if entry in function.single and node.rows == 1 else index
    operation = SteppedCall(function, list(nodes), exact, per_sample=False)
    if traced.catches or not _works_on_blocks(context, operation, on_floats, arguments):
        operation = on_floats
        _note_slow(context, function, "row and trial")
    return take(opaque_node(context, operation, arguments, place), place * rows + np.arange(rows)), index


def _works_on_blocks(context: Context, on_arrays: Call, on_floats: Call, arguments: list[Node]) -> bool:
    """Whether a call on arrays of trials gives all the results that calls on floats give.

    Neither call is put into the graph here, since it would take the one for the other.
    """
    if not arguments:
        return False
    with context.quiet(), suppress(Exception):  # as where it mixes the elements of arrays, like np.mean([a, b])
        try_on_arrays(context, on_arrays, [node.value for node in arguments])
        if on_arrays.slow:
            return False
        on_arrays.forgiving = True
        for values in probe_trials(context, arguments):
            some = telling_rows(values)
            chosen = [value[some % len(value)] for value in values]
            quick, plain = (np.split(call.evaluate(*chosen), call.outputs) for call in (on_arrays, on_floats))
            if not all(map(same, quick, plain)):
                return False
        return True
    return False


def _note_slow(context: Context, function: OwnFunction, each: str) -> None:
    if not any(code == "not_vectorised" and function.name in text for _, code, text in context.warnings):
        context.warn("not_vectorised", f"{function.name} is called once for each {each}, which is slow.")


def _on_columns(
    context: Context, function: OwnFunction, numbers: dict[str, Quantity], entry: str
) -> tuple[Node, Index]:
    arrays = {name for name, stated in function.arguments.items() if stated.is_array}
    known = {key for stated in function.arguments.values() for key in stated.keys}
    known |= {key for name in arrays for key in numbers[name].index.keys if key.startswith(POSITIONAL)}
    _refuse_new_keys({name: numbers[name] for name in arrays}, known)
    _refuse_new_keys({name: number for name, number in numbers.items() if name not in arrays}, set())
    values = plain_values(function, numbers)
    try:
        plain = {name: np.asarray(real_numbers(result), float) for name, result in function.function(**values).items()}
    except Exception as error:
        raise StudyError(f"{function.name} fails at the nominal inputs: {type(error).__name__}: {error}") from error
    exact = {name: value for name, value in values.items() if not numbers[name].node.leaves}
    nodes = {
        name: (take(number.node, number.index.written), len(number.index) if name in arrays else None)
        for name, number in numbers.items()
        if name not in exact
    }
    traced = trace_call(context, function, nodes, exact).results
    wanted = plain[entry]
    sizes = {name: result.size for name, result in plain.items()}
    if not nodes:
        node = context.graph.constant(wanted)
    elif traced and _is_right(
        context, traced, ColumnCall(function, _lengths(nodes), exact, [*sizes.values()]), nodes, entry
    ):
        node = traced[entry].node
    else:
        node = _called(context, function, nodes, exact, sizes, entry)
    if not wanted.ndim:
        return node, SCALAR
    alike = (numbers[name].index for name in numbers if name in arrays and len(numbers[name].index) == wanted.size)
    index = next(alike, None) or _along(f"{POSITIONAL}_of_{entry}", wanted.size)
    return take(node, np.argsort(index.written)), index


def _lengths(nodes: Mapping[str, tuple[Node, int | None]]) -> dict[str, int | None]:
    return {name: length for name, (_, length) in nodes.items()}


def _plain_results(call: ColumnCall, lengths: Mapping[str, int | None], values: list[Array]) -> list[Array]:
    """Each result of a call in each trial, as (rows, trials)."""
    shapes = [(length or 1, values[0].shape[1]) for length in lengths.values()]
    points = np.vstack([np.broadcast_to(value, shape) for value, shape in zip(values, shapes, strict=True)])
    return np.split(call.evaluate(points), np.cumsum(call.sizes)[:-1])


def _is_right(
    context: Context,
    traced: Mapping[str, StandIn],
    call: ColumnCall,
    nodes: Mapping[str, tuple[Node, int | None]],
    entry: str,
) -> bool:
    """Whether the trace of one result gives what the plain call on whole columns gives."""
    place = list(call.model.returns).index(entry)
    if entry not in traced or (traced[entry].length or 1) != call.sizes[place]:
        return False
    trials = probe_trials(context, [traced[entry].node, *(node for node, _ in nodes.values())])
    agrees = all(same(quick, _plain_results(call, _lengths(nodes), values)[place]) for quick, *values in trials)
    return agrees and not is_on_a_special_case(context, traced[entry].node)


def _called(
    context: Context,
    function: OwnFunction,
    nodes: Mapping[str, tuple[Node, int | None]],
    exact: Mapping[str, Any],
    sizes: dict[str, int],
    entry: str,
) -> Node:
    """The rows of one result of a call in each trial."""
    lengths = _lengths(nodes)
    if (points := sum(length or 1 for length in lengths.values())) > _MOST_POINTS:
        raise StudyError(
            f"{function.name} cannot be traced, and takes {points:,} uncertain numbers; the limit is {_MOST_POINTS:,}. "
            "Average the log first, or write its reduction as equations."
        )
    _note_slow(context, function, "trial")
    operation = ColumnCall(function, lengths, exact, list(sizes.values()))
    stacked = context.graph.apply(operation, _end_to_end(list(nodes.values()), points))
    start = sum(list(sizes.values())[: list(sizes).index(entry)])
    return take(stacked, start + np.arange(sizes[entry]))


def _end_to_end(nodes: list[tuple[Node, int | None]], points: int) -> Node:
    joined = nodes[0][0].graph.constant(np.zeros(points))
    start = 0
    for node, length in nodes:
        place = np.arange(points) - start
        own = np.clip(place, 0, (length or 1) - 1)
        joined = apply("where", node.graph.constant(place == own), take(node, own), joined)
        start += length or 1
    return joined


def works_row_by_row(context: Context, function: OwnFunction, numbers: Mapping[str, Quantity]) -> bool:
    """Whether a trace on whole columns shows that each row's results come from that row alone,
    and calls on the floats of single rows give what the call on whole columns gives.
    """
    lengths = {name: len(numbers[name].index) for name, stated in function.arguments.items() if stated.is_array}
    if len({numbers[name].index for name in lengths}) > 1:
        return False
    nodes = {name: (number.node, lengths.get(name)) for name, number in numbers.items()}
    exact = {name: float(node.value[0, 0]) for name, (node, length) in nodes.items() if not (node.leaves or length)}
    traced = trace_call(context, function, {name: nodes[name] for name in nodes if name not in exact}, exact)
    if traced.results is None or traced.across_rows:
        return False
    plain = function.function(**plain_values(function, numbers))
    sizes = [np.size(result) for result in plain.values()]
    if any(np.ndim(result) and np.size(result) not in lengths.values() for result in plain.values()):
        return False
    named = replace(function, returns=dict.fromkeys(plain, ""))
    on_columns = ColumnCall(named, _lengths(nodes), {}, sizes)
    on_floats = Call(named, list(nodes), {}, per_sample=True)
    for values in probe_trials(context, [take(number.node, number.index.written) for number in numbers.values()]):
        whole = _plain_results(on_columns, _lengths(nodes), values)
        some = telling_rows([*values, *whole])
        by_row = np.split(on_floats.evaluate(*(value[some % len(value)] for value in values)), len(sizes))
        if not all(same(rows, column[some % len(column)]) for rows, column in zip(by_row, whole, strict=True)):
            return False
    return True
