"""Random numbers keyed by seed, effect and name.

Draw k of a name is a pure function of (seed, effect, name, k). So adding a device or an effect, or
cutting a run into other batches, moves no other number. NumPy's generators would need one object
and one call per name; this is the SplitMix64 sequence, evaluated for all names at once.
"""

import hashlib
from collections.abc import Sequence

import numpy as np

from gridcore.arrays import Complexes, Floats, Ints


def _key(seed: int, effect: str, name: str) -> int:
    digest = hashlib.blake2b(f"{seed}\0{effect}\0{name}".encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little")


def keyed_generator(seed: int, effect: str, name: str = "") -> np.random.Generator:
    """A NumPy generator for draws that are made once, or strictly in order."""
    return np.random.default_rng(_key(seed, effect, name))


class KeyedRandom:
    """One independent sequence per name. Draws have shape (indices, names)."""

    def __init__(self, seed: int, effect: str, names: Sequence[str]) -> None:
        self._keys = np.array([_key(seed, effect, name) for name in names], dtype=np.uint64)

    def uniform(self, index: Ints) -> Floats:
        """Uniform on the open interval (0, 1)."""
        return self._uniform(2 * np.asarray(index, dtype=np.int64))

    def complex_normal(self, index: Ints) -> Complexes:
        """Circular Gaussian with a mean square of 1, by the Box-Muller transform."""
        turn = self._uniform(2 * np.asarray(index, dtype=np.int64) + 1)
        return np.sqrt(-np.log(self.uniform(index))) * np.exp(2j * np.pi * turn)

    def normal(self, index: Ints) -> Floats:
        """Standard normal."""
        return np.sqrt(2) * self.complex_normal(index).real

    def _uniform(self, counter: Ints) -> Floats:
        bits = self._keys + counter.astype(np.uint64)[:, None] * np.uint64(0x9E3779B97F4A7C15)
        bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        bits ^= bits >> np.uint64(31)
        return ((bits >> np.uint64(12)) + 0.5) / 2.0**52
