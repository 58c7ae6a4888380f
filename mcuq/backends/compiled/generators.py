"""Random numbers in generated code. Each lane has a generator of its own: SFC64, as NumPy has it.

A stream's state is four vectors of words. The draws have the precision of those in `sources.streams`.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from mcuq.backends.compiled import elementary
from mcuq.backends.compiled.elementary import polynomial
from mcuq.backends.compiled.routine import Routine, Source
from mcuq.backends.compiled.values import (
    DOUBLES,
    HALF_WORDS,
    INTEGER,
    LANES,
    MASK,
    NUMBER,
    POINTER,
    SINGLES,
    WORDS,
    Value,
    fma,
    where,
)
from mcuq.base.arrays import Array

STATE_SHAPE = (4, LANES)  # a, b, c and the counter

_RADIUS_LEVELS = 2.0**31
# The lowest levels give radii beyond √(2 ln(2³¹ / 2048)) = 5.27. They are too coarse for that tail, so they take 31
# further bits, with which it reaches 9.3.
_TAIL_LEVELS = 2048
_SINGLE_FRACTION_BITS = 23
_SINGLE_EXPONENT_BIAS = 127

# Taylor series, to single precision.
_ATANH_SERIES = [2 / n for n in range(1, 11, 2)]  # 2 atanh(s) / s, in powers of s², for |s| ≤ 0.172
_SINE_SERIES = [(-1) ** n / math.factorial(2 * n + 1) for n in range(7)]  # sin(θ) / θ in powers of θ², for |θ| ≤ π/2
_COSINE_SERIES = [(-1) ** n / math.factorial(2 * n) for n in range(7)]


def new_state(generator: np.random.Generator) -> Array:
    """Random states, as NumPy seeds its own. The counter gives each lane a period of 2⁶⁴ at least."""
    state = generator.bit_generator.random_raw(STATE_SHAPE)
    state[-1] = 1
    return state


class Lanes:
    """The generators of one stream, between loading their state and saving it."""

    def __init__(self, routine: Routine, state: Value) -> None:
        self._routine = routine
        self._address = state
        self._state = [routine.variable(routine.load(state, WORDS, place)) for place in range(STATE_SHAPE[0])]

    def save(self) -> None:
        for place, variable in enumerate(self._state):
            self._routine.store(variable.value, self._address, place)

    def words(self) -> Value:
        """One step of Doty-Humphrey's small fast chaotic generator."""
        a, b, c, counter = (variable.value for variable in self._state)
        word = a + b + counter
        following = (b ^ (b >> 11), c + (c << 3), ((c << 24) | (c >> 40)) + word, counter + 1)
        for variable, value in zip(self._state, following, strict=True):
            variable.value = value
        return word

    def _halves(self) -> tuple[Value, Value]:
        word = self.words()
        return (word >> 32).cast("trunc", HALF_WORDS), word.cast("trunc", HALF_WORDS)

    def uniforms(self) -> list[Value]:
        """Two draws strictly between 0 and 1, at the middles of 2³² levels."""
        return [fma(half.cast("sitofp", DOUBLES), 2.0**-32, 0.5 + 2.0**-33) for half in self._halves()]

    def normals(self) -> list[Value]:
        """Two standard normal draws, R cos θ and R sin θ with R = √(-2 ln U), by Box and Muller's method."""
        routine = self._routine
        for_radius, for_angle = self._halves()
        level = (for_radius >> 1).cast("sitofp", SINGLES)
        fraction = routine.variable(level.like(0.5))
        in_tail = level < _TAIL_LEVELS
        with routine.when(in_tail.any()):
            finer = ((self._halves()[0] >> 1).cast("sitofp", SINGLES) + 0.5) * (1 / _RADIUS_LEVELS)
            fraction.value = where(in_tail, finer, 0.5)
        radius = np.sqrt(-2 * _single_log((level + fraction.value) * (1 / _RADIUS_LEVELS)))

        # θ is drawn on the right half of the circle, and the bit that the radius left over mirrors it to the left.
        angle = for_angle.cast("sitofp", SINGLES) * (math.pi * 2.0**-32)
        square = angle * angle
        cosine = (polynomial(square, _COSINE_SERIES).bits() ^ (for_radius << 31)).as_floats()
        sine = angle * polynomial(square, _SINE_SERIES)
        return [(radius * side).cast("fpext", DOUBLES) for side in (cosine, sine)]

    def gamma(self, shape: Value) -> Value:
        """A gamma draw of scale 1 for a single `shape`, by Marsaglia and Tsang's (2000) rejection method."""
        routine = self._routine
        is_small = shape < 1  # such a draw is one of shape + 1, times U^(1 / shape)
        d = (where(is_small, shape + 1, shape) - 1 / 3).broadcast()
        c = 1 / np.sqrt(9 * d)
        drawn = routine.variable(d)
        waiting = routine.variable(routine.literal(True, MASK))
        with routine.repeat() as go_on_if:
            z = self.normals()[0]
            root = fma(c, z, 1)
            cube = root * root * root
            limit = 0.5 * z * z + d * (1 - cube + elementary.call("log", cube))
            drawn.value = where(waiting.value, d * cube, drawn.value)
            waiting.value &= (root <= 0) | (elementary.call("log", self.uniforms()[0]) >= limit)
            go_on_if(waiting.value.any())
        with routine.when(is_small):
            drawn.value *= elementary.call("exp", elementary.call("log", self.uniforms()[0]) / shape.broadcast())
        return drawn.value


def _single_log(x: Value) -> Value:
    """ln x = k ln 2 + 2 atanh((m - 1) / (m + 1)), where x = 2^k m and √½ ≤ m < √2."""
    one, root_half = (int(np.float32(number).view(np.int32)) for number in (1, math.sqrt(0.5)))
    biased = (x.bits() + (one - root_half)) >> _SINGLE_FRACTION_BITS
    m = (x.bits() + one - (biased << _SINGLE_FRACTION_BITS)).as_floats()
    s = (m - 1) / (m + 1)
    k = (biased - _SINGLE_EXPONENT_BIAS).cast("sitofp", SINGLES)
    return fma(k, math.log(2), s * polynomial(s * s, _ATANH_SERIES))


_IN_PAIRS: dict[str, Callable[[Lanes], list[Value]]] = {"normal": Lanes.normals, "uniform": Lanes.uniforms}


@cache
def fill_in_pairs(distribution: str) -> Source:
    """The function (state, target, count) that writes an even count of vectors of normal or uniform draws."""
    routine = Routine(f"mcuq_fill_{distribution}", [POINTER, POINTER, INTEGER])
    state, target, count = routine.parameters
    lanes = Lanes(routine, state)
    with routine.each(0, count, 2) as place:
        first, second = _IN_PAIRS[distribution](lanes)
        routine.store(first, target, place)
        routine.store(second, target, place + 1)
    lanes.save()
    return routine.finish()


@cache
def fill_gamma() -> Source:
    """The function (state, target, count, shapes) that writes a vector of gamma draws for each of the shapes."""
    routine = Routine("mcuq_fill_gamma", [POINTER, POINTER, INTEGER, POINTER])
    state, target, count, shapes = routine.parameters
    lanes = Lanes(routine, state)
    with routine.each(0, count) as place:
        routine.store(lanes.gamma(routine.load(shapes, NUMBER, place)), target, place)
    lanes.save()
    return routine.finish()
