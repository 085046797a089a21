"""Lost frames and scans: Gilbert's two-state chain, one per device.

A gap ends with probability 1/burst at each frame, and begins with probability
p / (burst · (1 − p)), which makes p the long-run share that is lost.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np
from pydantic import model_validator

from gridcore.arrays import Bools, Floats, Ints
from gridcore.errors import InputError
from gridcore.randomness import KeyedRandom
from gridcore.settings import Settings, setting


class DropoutSettings(Settings):
    """Loss of a device's whole frame, or of its part of a scan."""

    probability: float = setting(0.0, "Long-run share that is lost; 0.01 is 1%.", ge=0, le=1)
    burst: float | None = setting(
        None, "Mean number lost in a row. Default: each is lost independently.", ge=1, le=1e6
    )

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if self.burst is not None and self.probability > self.burst / (self.burst + 1):
            raise InputError(
                f"gaps that average {self.burst:g} in length can lose a share of at most "
                f"{self.burst / (self.burst + 1):.4g}, since something arrives between two gaps. "
                "Raise `burst`, or leave it out.",
                "probability",
            )
        return self

    def chances(self) -> tuple[float, float]:
        """The chance of a loss after a delivery, and after a loss."""
        if self.burst is None:
            return self.probability, self.probability
        return self.probability / (self.burst * (1 - self.probability)), 1 - 1 / self.burst


class Dropouts:
    """Which of D devices lose each frame. Frames must be asked for in order."""

    def __init__(
        self, settings: Sequence[DropoutSettings], names: Sequence[str], seed: int
    ) -> None:
        self._random = KeyedRandom(seed, "dropout", names)
        chances = np.array([each.chances() for each in settings])
        self._after_delivery, self._after_loss = chances[:, 0], chances[:, 1]
        self._chance: Floats = np.array([each.probability for each in settings])

    def lost(self, index: Ints) -> Bools:
        lost = np.zeros((len(index), len(self._chance)), dtype=bool)
        if self._after_delivery.any():
            for row, draw in zip(lost, self._random.uniform(index), strict=True):
                row[:] = draw < self._chance
                self._chance = np.where(row, self._after_loss, self._after_delivery)
        return lost
