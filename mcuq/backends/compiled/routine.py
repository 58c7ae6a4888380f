"""One function of generated code, as LLVM's text: its instructions, variables, loops and branches."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from mcuq.backends.compiled.values import DOUBLES, INTEGER, POINTER, Kind, Value

# Without these widths, LLVM would split the lanes over half-width registers on some processors.
_ATTRIBUTES = 'nounwind "min-legal-vector-width"="512" "prefer-vector-width"="512"'


class Source(NamedTuple):
    """A finished function, with the sources of those that it calls."""

    name: str
    text: str
    callees: tuple["Source", ...]


class Routine:
    """A function that is being written. `parameters` are its arguments, and it returns one value at most."""

    def __init__(self, name: str, kinds: Sequence[Kind]) -> None:
        self._name = name
        self.parameters = [Value(self, kind, f"%p{number}") for number, kind in enumerate(kinds)]
        self._declarations: dict[str, str] = {}
        self._callees: dict[str, Source] = {}
        self._variables: list[str] = []
        self._lines: list[str] = []
        self._names = 0

    def _new_name(self, prefix: str) -> str:
        self._names += 1
        return f"{prefix}{self._names}"

    def write(self, instruction: str) -> None:
        self._lines.append(instruction)

    def emit(self, kind: Kind, instruction: str) -> Value:
        """The result of an instruction."""
        name = self._new_name("%v")
        self._lines.append(f"{name} = {instruction}")
        return Value(self, kind, name)

    def literal(self, number: Any, kind: Kind = DOUBLES) -> Value:
        return Value(self, kind, kind.literal(number))

    def integer(self, number: "Value | int") -> Value:
        return number if isinstance(number, Value) else self.literal(number, INTEGER)

    def call(self, callee: str | Source, result: Kind | None, *args: Value) -> Any:
        """Call one of LLVM's intrinsics by its name, or another generated function."""
        name = callee
        if isinstance(callee, Source):
            name = callee.name
            self._callees[name] = callee
        assert isinstance(name, str)
        self._declarations[name] = f"declare {result or 'void'} @{name}({', '.join(str(arg.kind) for arg in args)})"
        instruction = f"call {result or 'void'} @{name}({', '.join(map(str, args))})"
        return self.write(instruction) if result is None else self.emit(result, instruction)

    def address(self, base: Value, kind: Kind, place: "Value | int") -> Value:
        """The address so many items of this kind after the base."""
        return self.emit(POINTER, f"getelementptr {kind}, {base}, {self.integer(place)}")

    def load(self, base: Value, kind: Kind, place: "Value | int" = 0) -> Value:
        return self.emit(kind, f"load {kind}, {self.address(base, kind, place)}, align 1")

    def store(self, value: Value, base: Value, place: "Value | int" = 0) -> None:
        self.write(f"store {value}, {self.address(base, value.kind, place)}, align 1")

    def variable(self, initial: Any) -> "Variable":
        """A value that loops and branches may change. A plain number stands for doubles."""
        initial = initial if isinstance(initial, Value) else self.literal(initial)
        slot = self._new_name("%slot")
        self._variables.append(f"{slot} = alloca {initial.kind}")
        variable = Variable(self, initial.kind, slot)
        variable.value = initial
        return variable

    @contextmanager
    def when(self, condition: Value) -> Iterator[None]:
        """What is written inside runs only if the condition holds."""
        body, after = self._new_name("then"), self._new_name("after")
        self.write(f"br {condition}, label %{body}, label %{after}\n{body}:")
        yield
        self.write(f"br label %{after}\n{after}:")

    @contextmanager
    def repeat(self) -> Iterator[Callable[[Value], None]]:
        """What is written inside runs again and again. The function that it gives leaves unless its condition holds."""
        start, after = self._new_name("repeat"), self._new_name("after")

        def go_on_if(condition: Value) -> None:
            onward = self._new_name("onward")
            self.write(f"br {condition}, label %{onward}, label %{after}\n{onward}:")

        self.write(f"br label %{start}\n{start}:")
        yield go_on_if
        self.write(f"br label %{start}\n{after}:")

    @contextmanager
    def each(self, start: "Value | int", stop: "Value | int", step: int = 1) -> Iterator[Value]:
        """What is written inside runs for each integer of range(start, stop, step)."""
        counter = self.variable(self.integer(start))
        with self.repeat() as go_on_if:
            current = counter.value
            go_on_if(current < stop)
            yield current
            counter.value = current + step

    def finish(self, result: Value | None = None) -> Source:
        parameters = ", ".join(map(str, self.parameters))
        lines = [
            *self._declarations.values(),
            f"define {'void' if result is None else result.kind} @{self._name}({parameters}) {_ATTRIBUTES} {{",
            *self._variables,
            *self._lines,
            f"ret {'void' if result is None else result}",
            "}",
        ]
        return Source(self._name, "\n".join(lines), tuple(self._callees.values()))


class Variable:
    """Reading or setting `value` writes the instruction that does so. LLVM keeps it in a register."""

    def __init__(self, routine: Routine, kind: Kind, slot: str) -> None:
        self._routine = routine
        self._kind = kind
        self._slot = slot

    @property
    def value(self) -> Value:
        return self._routine.emit(self._kind, f"load {self._kind}, ptr {self._slot}")

    @value.setter
    def value(self, new: Value) -> None:
        self._routine.write(f"store {new}, ptr {self._slot}")
