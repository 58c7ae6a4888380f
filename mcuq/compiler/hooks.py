"""The points at which a method may alter what is compiled."""

from mcuq.compiler.amounts import Amounts, Reading
from mcuq.compiler.counts import poisson_error
from mcuq.compiler.statement import Statement
from mcuq.expressions.context import Context
from mcuq.expressions.quantity import Quantity
from mcuq.expressions.scope import Scope
from mcuq.fitting.fit import Fit
from mcuq.study.schema import ErrorSection, FitSection


class Hooks:
    """These defaults alter nothing. Planning changes readings, errors and fits; stepwise RSS marks every step."""

    def value(self, context: Context, reading: Reading) -> Reading:
        """The numbers of an input, from which its estimate and all its errors are worked out."""
        return reading

    def counted(self, context: Context, reading: Reading) -> Statement:
        """The error of an input that holds counts."""
        return poisson_error(context, reading)

    def reading(self, context: Context, reading: Reading, section: ErrorSection) -> Reading:
        """The reading from which the size of this error is worked out."""
        return reading

    def statement(self, source: str, amounts: Amounts, statement: Statement) -> Statement:
        """The shape, size and degrees of freedom of one error of an input."""
        return statement

    def per(self, stated: list[str] | None) -> list[str] | None:
        """The keys for which an error is drawn anew."""
        return stated

    def quantity(self, context: Context, key: str, quantity: Quantity) -> Quantity:
        """An input or an equation as later steps see it. `key` is such as "inputs.T" or "equations.W"."""
        return quantity

    def fit(self, scope: Scope, name: str, section: FitSection) -> Fit:
        return Fit(scope, name, section)


NO_HOOKS = Hooks()
