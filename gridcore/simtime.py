"""Simulated time: an integer of nanoseconds, so that equal instants compare equal."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from gridcore.arrays import Floats, Ints

SECOND = 1_000_000_000

NEVER = 2**62
"""Later than any instant: the arrival of a lost message, and the promise that ends a stream."""


def nanoseconds(seconds: float) -> int:
    return round(seconds * SECOND)


def as_nanoseconds(seconds: Floats) -> Ints:
    return np.rint(np.multiply(seconds, SECOND)).astype(np.int64)


def as_seconds(time: Ints) -> Floats:
    """Instants as they are recorded: NaN for one that never comes."""
    return np.where(time < NEVER, time / SECOND, np.nan)


@dataclass(frozen=True)
class Cadence:
    """The instants 0, p, 2p, ... of a period p in seconds, each rounded to a nanosecond.

    The period is a fraction, so that 60 frames/s and a step of 1/60 s give the very same instants
    however long the run.
    """

    period: Fraction

    @classmethod
    def every(cls, period: float) -> "Cadence":
        return cls(Fraction(period).limit_denominator(SECOND))

    @classmethod
    def at_rate(cls, rate: float) -> "Cadence":
        return cls.every(1 / rate)

    def instant(self, index: int) -> int:
        numerator, denominator = self.period.as_integer_ratio()
        return (2 * index * numerator * SECOND + denominator) // (2 * denominator)

    def instants(self, start: int, stop: int) -> Ints:
        """The instants with indices `start` to `stop - 1`."""
        return np.array([self.instant(index) for index in range(start, stop)], dtype=np.int64)

    def count_through(self, time: int) -> int:
        """How many instants lie at or before `time`."""
        numerator, denominator = self.period.as_integer_ratio()
        return max(0, -(-(2 * int(time) + 1) * denominator // (2 * numerator * SECOND)))
