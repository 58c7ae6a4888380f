"""Random streams, and quick normal and uniform draws from them."""

import hashlib

import numpy as np

from mcuq.base.arrays import Array

_CHUNK = 1 << 17  # draws made at a time, so that the work arrays stay in cache
_FAR = 4096  # of 2^32: a radius beyond 5.27 takes further random bits


def stream(seed: int, name: str, block: int) -> np.random.Generator:
    """The generator of one source in one block. Nothing else decides its numbers."""
    digest = hashlib.blake2b(f"{seed}|{block}|{name}".encode(), digest_size=16).digest()
    return np.random.Generator(np.random.SFC64(int.from_bytes(digest, "little")))


class Streams(dict[str, np.random.Generator]):
    """The generators of one block, by name."""

    def __init__(self, seed: int, block: int) -> None:
        super().__init__()
        self.seed, self.block = seed, block

    def __missing__(self, name: str) -> np.random.Generator:
        self[name] = stream(self.seed, name, self.block)
        return self[name]


def fill_normal(generator: np.random.Generator, out: Array) -> None:
    """Fill a contiguous array with standard normal draws, by Box and Muller's method.

    The draw has single precision, 1e-7 of a standard deviation. All that is computed from it has double.
    """
    flat = out.reshape(-1)
    for start in range(0, flat.size, _CHUNK):
        part = flat[start : start + _CHUNK]
        half = (part.size + 1) // 2
        raw = generator.bit_generator.random_raw(half)
        radius, angle = raw.view(np.uint32).reshape(2, half).astype(np.float32)
        if radius.min() < _FAR:
            far = np.flatnonzero(radius < _FAR)
            radius[far] += 1 - generator.random(len(far))
        radius *= np.float32(2.0**-32)
        np.log(radius, out=radius)
        radius *= np.float32(-2)
        np.sqrt(radius, out=radius)
        angle *= np.float32(2 * np.pi * 2.0**-32)
        wave = raw.view(np.float32)[:half]
        np.multiply(np.cos(angle, out=wave), radius, out=part[:half])
        rest = part.size - half
        np.multiply(np.sin(angle, out=wave)[:rest], radius[:rest], out=part[half:])


def fill_uniform(generator: np.random.Generator, out: Array, half_width: float) -> None:
    """Fill a contiguous array with uniform draws about zero, on 2^32 levels."""
    flat = out.reshape(-1)
    levels = generator.bit_generator.random_raw((flat.size + 1) // 2).view(np.int32)
    np.multiply(levels[: flat.size], half_width * 2.0**-31, out=flat)
