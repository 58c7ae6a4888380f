"""Computing only some rows of a node."""

from mcuq.base.arrays import Array
from mcuq.graph.elementwise import rebuild
from mcuq.graph.node import Node, ancestors
from mcuq.graph.rows import Take, take


def on_rows(node: Node, rows: Array) -> Node:
    """These rows of a node, as `take` gives them; but the elementwise steps before it compute no other rows."""

    def stops(step: Node) -> bool:
        return step.rows == 1 or not (step.operation and step.operation.elementwise)

    new: dict[int, Node] = {}
    for step in ancestors([node], stops):
        if isinstance(step.operation, Take) and step.rows > 1 and step.args[0].rows > len(rows):
            new[step.id] = on_rows(step.args[0], step.operation.rows[rows])
        elif stops(step) or step.operation is None:
            new[step.id] = take(step, rows)
        else:
            new[step.id] = rebuild(step.operation, [new[arg.id] for arg in step.args])
    return new[node.id]
