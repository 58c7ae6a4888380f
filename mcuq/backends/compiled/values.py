"""Values of generated code. Arithmetic on them writes LLVM instructions.

They take NumPy's operators and simplest functions, so a formula that was written for arrays can be compiled as it is.
"""

import struct
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from mcuq.backends.compiled.routine import Routine

LANES = 16  # on every processor, so that the random streams do not depend on the width of its registers


class Kind(NamedTuple):
    """The type of a value: one `element`, or one in each lane."""

    element: str
    lanes: int = LANES

    def __str__(self) -> str:
        return self.element if self.lanes == 1 else f"<{self.lanes} x {self.element}>"

    @property
    def is_float(self) -> bool:
        return self.element in ("double", "float")

    def literal(self, number: Any) -> str:
        """The same number in every lane. Only its digits are written, so no text can enter the code this way."""
        if self.is_float:
            rounded = float(np.float32(number) if self.element == "float" else number)
            digits = "0x" + struct.pack(">d", rounded).hex().upper()
        else:
            digits = str(int(number))
        return digits if self.lanes == 1 else f"splat ({self.element} {digits})"


DOUBLES = Kind("double")
SINGLES = Kind("float")
WORDS = Kind("i64")
HALF_WORDS = Kind("i32")
BYTES = Kind("i8")
MASK = Kind("i1")
NUMBER = Kind("double", 1)
INTEGER = Kind("i64", 1)
POINTER = Kind("ptr", 1)

_INTRINSIC_SUFFIXES = {"double": "f64", "float": "f32"}


def _arithmetic(for_floats: str, for_integers: str = "", reflected: bool = False) -> Callable[["Value", Any], "Value"]:
    def operator(self: "Value", other: Any) -> "Value":
        a, b = (self.like(other), self) if reflected else (self, self.like(other))
        return self.routine.emit(self.kind, f"{for_floats if self.kind.is_float else for_integers} {a}, {b.name}")

    return operator


def _comparison(for_floats: str, for_integers: str) -> Callable[["Value", Any], Any]:
    def operator(self: "Value", other: Any) -> "Value":
        test = f"fcmp {for_floats}" if self.kind.is_float else f"icmp {for_integers}"
        return self.routine.emit(Kind("i1", self.kind.lanes), f"{test} {self}, {self.like(other).name}")

    return operator


class Value:
    """The result of one instruction, or a literal. Floats follow IEEE 754, as NumPy's do; integers are signed."""

    def __init__(self, routine: "Routine", kind: Kind, name: str) -> None:
        self.routine = routine
        self.kind = kind
        self.name = name

    def __str__(self) -> str:
        return f"{self.kind} {self.name}"

    def __bool__(self) -> bool:
        raise TypeError("a value of generated code is not known until that runs")

    def like(self, other: Any) -> "Value":
        """A value or a plain number, as a value of this kind."""
        return other if isinstance(other, Value) else self.routine.literal(other, self.kind)

    __add__ = __radd__ = _arithmetic("fadd", "add")
    __mul__ = __rmul__ = _arithmetic("fmul", "mul")
    __sub__ = _arithmetic("fsub", "sub")
    __rsub__ = _arithmetic("fsub", "sub", reflected=True)
    __truediv__ = _arithmetic("fdiv")
    __rtruediv__ = _arithmetic("fdiv", reflected=True)
    __mod__ = _arithmetic("", "urem")
    __and__ = __rand__ = _arithmetic("", "and")
    __or__ = __ror__ = _arithmetic("", "or")
    __xor__ = _arithmetic("", "xor")
    __lshift__ = _arithmetic("", "shl")
    __rshift__ = _arithmetic("", "lshr")  # zeros come in from the left

    # A comparison with NaN is false, but for "not equal".
    __lt__ = _comparison("olt", "slt")
    __le__ = _comparison("ole", "sle")
    __gt__ = _comparison("ogt", "sgt")
    __ge__ = _comparison("oge", "sge")
    __eq__ = _comparison("oeq", "eq")
    __ne__ = _comparison("une", "ne")

    def __neg__(self) -> "Value":
        return self.routine.emit(self.kind, f"fneg {self}")

    def __abs__(self) -> "Value":
        return self.intrinsic("fabs")

    def __invert__(self) -> "Value":
        return self ^ -1

    def intrinsic(self, name: str, *others: Any) -> "Value":
        """One of LLVM's functions of floats that the processor has an instruction for."""
        suffix = f"v{self.kind.lanes}{_INTRINSIC_SUFFIXES[self.kind.element]}"
        return self.routine.call(f"llvm.{name}.{suffix}", self.kind, self, *map(self.like, others))

    def cast(self, instruction: str, kind: Kind) -> "Value":
        return self.routine.emit(kind, f"{instruction} {self} to {kind}")

    def bits(self) -> "Value":
        """The bits of floats, as integers."""
        return self.cast("bitcast", WORDS if self.kind == DOUBLES else HALF_WORDS)

    def as_floats(self) -> "Value":
        """The floats that have these bits."""
        return self.cast("bitcast", DOUBLES if self.kind == WORDS else SINGLES)

    def broadcast(self) -> "Value":
        """A single value, in every lane."""
        kind = Kind(self.kind.element)
        first = self.routine.emit(kind, f"insertelement {kind} poison, {self}, i64 0")
        return self.routine.emit(kind, f"shufflevector {first}, {kind} poison, {HALF_WORDS} zeroinitializer")

    def any(self) -> "Value":
        """Whether a mask holds in some lane."""
        return self.cast("bitcast", Kind(f"i{LANES}", 1)) != 0

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any) -> "Value":
        return UFUNCS[ufunc.__name__](*map(self.like, args))

    def __array_function__(self, function: Any, kinds: Any, args: Any, options: Any) -> "Value":
        return where(*args) if function is np.where else NotImplemented


def where(condition: Value, a: Any, b: Any) -> Value:
    """`a` in the lanes where the condition holds, and `b` in the others. Beside a number, a mask counts as 1 or 0."""
    kinds = [choice.kind for choice in (a, b) if isinstance(choice, Value)]
    kind = kinds[0] if kinds and kinds != [MASK] else DOUBLES
    routine = condition.routine
    a, b = (choice if isinstance(choice, Value) else routine.literal(choice, kind) for choice in (a, b))
    a, b = (choice if choice.kind == kind else choice.cast("uitofp", kind) for choice in (a, b))
    return routine.emit(kind, f"select {condition}, {a}, {b}")


def fma(a: Value, b: Any, c: Any) -> Value:
    """a b + c, rounded once."""
    return a.intrinsic("fma", b, c)


def is_nan(x: Value) -> Value:
    return x != x


def is_finite(x: Value) -> Value:
    return abs(x) < np.inf


UFUNCS: dict[str, Callable[..., Value]] = {
    "add": lambda a, b: a + b,
    "subtract": lambda a, b: a - b,
    "multiply": lambda a, b: a * b,
    "divide": lambda a, b: a / b,
    "negative": lambda x: -x,
    "absolute": abs,
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1 / x,
    "sqrt": lambda x: x.intrinsic("sqrt"),
    "floor": lambda x: x.intrinsic("floor"),
    "ceil": lambda x: x.intrinsic("ceil"),
    "rint": lambda x: x.intrinsic("rint"),
    "sign": lambda x: where(x > 0, 1, where(x < 0, -1, abs(x))),
    "minimum": lambda a, b: where((a < b) | is_nan(a), a, b),
    "maximum": lambda a, b: where((a > b) | is_nan(a), a, b),
    "less": lambda a, b: a < b,
    "less_equal": lambda a, b: a <= b,
    "greater": lambda a, b: a > b,
    "greater_equal": lambda a, b: a >= b,
    "equal": lambda a, b: a == b,
    "not_equal": lambda a, b: a != b,
    "logical_and": lambda a, b: (a != 0) & (b != 0),
    "logical_or": lambda a, b: (a != 0) | (b != 0),
    "isnan": is_nan,
    "isfinite": is_finite,
}
