"""Random streams, and quick normal and uniform draws from them."""

import hashlib

import numpy as np

from mcuq.base.arrays import Array

_CHUNK = 1 << 17  # draws made at a time, so that the work arrays stay in cache
_LEVELS = 2.0**32  # of a uniform draw, which takes half of a 64-bit word
# The lowest levels give radii beyond √(2 ln(2³² / 4096)) = 5.27. They are too coarse for that tail, and level 0
# would be infinite, so they take further random bits.
_TAIL_LEVELS = 4096


def stream(seed: int, name: str, block: int) -> np.random.Generator:
    """The generator of one source in one block. Nothing else decides its numbers."""
    digest = hashlib.blake2b(f"{seed}|{block}|{name}".encode(), digest_size=16).digest()
    return np.random.Generator(np.random.SFC64(int.from_bytes(digest, "little")))


class Streams(dict[str, np.random.Generator]):
    """The generators of one block, by name."""

    def __init__(self, seed: int, block: int) -> None:
        super().__init__()
        self.seed = seed
        self.block = block

    def __missing__(self, name: str) -> np.random.Generator:
        self[name] = stream(self.seed, name, self.block)
        return self[name]


def fill_normal(generator: np.random.Generator, out: Array) -> None:
    """Fill a contiguous array with standard normal draws, by Box and Muller's method.

    The draw has single precision, 1e-7 of a standard deviation. All that is computed from it has double.
    """
    flat = out.reshape(-1)
    for start in range(0, flat.size, _CHUNK):
        _box_muller(generator, flat[start : start + _CHUNK])


def _box_muller(generator: np.random.Generator, out: Array) -> None:
    """Uniform U and V give the independent normal draws R cos θ and R sin θ, with R = √(-2 ln U) and θ = 2π V.

    The cosines fill the first half of the flat array, and the sines the rest. The steps work in place, for speed.
    """
    pairs = (out.size + 1) // 2
    words = generator.bit_generator.random_raw(pairs)
    radius, angle = words.view(np.uint32).reshape(2, pairs).astype(np.float32)  # as yet the levels of U and V
    if radius.min() < _TAIL_LEVELS:
        in_tail = np.flatnonzero(radius < _TAIL_LEVELS)
        radius[in_tail] += 1 - generator.random(len(in_tail))  # a fraction of a level, in (0, 1]

    radius *= np.float32(1 / _LEVELS)
    np.log(radius, out=radius)
    radius *= np.float32(-2)
    np.sqrt(radius, out=radius)
    angle *= np.float32(2 * np.pi / _LEVELS)

    scratch = words.view(np.float32)[:pairs]  # the words are spent, so their memory is free
    cosine = np.cos(angle, out=scratch)
    np.multiply(cosine, radius, out=out[:pairs])
    sine = np.sin(angle, out=scratch)
    rest = out.size - pairs  # an odd size leaves the last sine unused
    np.multiply(sine[:rest], radius[:rest], out=out[pairs:])


def fill_uniform(generator: np.random.Generator, out: Array, half_width: float) -> None:
    """Fill a contiguous array with uniform draws about zero, on 2^32 levels."""
    flat = out.reshape(-1)
    levels = generator.bit_generator.random_raw((flat.size + 1) // 2).view(np.int32)
    spacing = half_width * (2 / _LEVELS)
    np.multiply(levels[: flat.size], spacing, out=flat)
