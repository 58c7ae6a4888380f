"""The x or y of a fit: as it was measured, and as the numbers that are fitted."""

from dataclasses import dataclass

from mcuq.base.messages import StudyError
from mcuq.expressions.quantity import Quantity
from mcuq.graph.index import Index
from mcuq.graph.node import Node
from mcuq.units.unit import PURE, Unit


@dataclass(frozen=True)
class Axis:
    """A coordinate as measured, and the unit whose plain numbers are fitted; None for SI, with units kept."""

    text: str
    quantity: Quantity
    fitted_unit: Unit | None

    @property
    def unit(self) -> Unit:
        """The unit of the fitted numbers, as the parameters inherit it."""
        return self.quantity.unit if self.fitted_unit is None else PURE

    def numbers(self, quantity: Quantity) -> Quantity:
        """Another value of this coordinate as the fit takes it."""
        if quantity.unit.is_pure and quantity.node.equals(0) and not self.quantity.is_absolute:
            return quantity
        if not quantity.unit.matches(self.quantity.unit):
            hint = f" Write quantity(1, '{self.quantity.unit.text}')." if quantity.unit.is_pure else ""
            got = "a pure number" if quantity.unit.is_pure else f"a value in {quantity.unit.text}"
            raise StudyError(f"{self.text} is {self.quantity.unit.described}, but got {got}.{hint}")
        return Quantity(
            quantity.node if self.fitted_unit is None else quantity.magnitude(self.fitted_unit), quantity.index
        )

    def restore(self, node: Node, index: Index) -> Quantity:
        if self.fitted_unit is None:
            return self.quantity.with_node(node, index)
        return self.quantity.with_node(node * self.fitted_unit.factor + self.quantity.zero(self.fitted_unit), index)
