"""A PMU's disturbance trigger, which it sets from its own readings, errors and all."""

from collections.abc import Sequence

import numpy as np

from gridcore import status
from gridcore.arrays import Complexes, Floats, Ints
from gridcore.settings import Settings, setting
from gridcore.simtime import NEVER, as_nanoseconds


class TriggerSettings(Settings):
    """The limits past which a PMU sets the trigger bit of its status word, with a reason code."""

    low: float = setting(0.9, "Reason 1: a voltage below this.", unit="pu", ge=0)
    high: float = setting(1.1, "Reason 2: a voltage above this.", unit="pu", gt=0)
    angle: float = setting(
        1.0,
        "Reason 3: a jump of the voltage's angle between frames, beyond what the last "
        "frequency explains.",
        unit="degrees",
        gt=0,
    )
    frequency: float = setting(0.1, "Reason 4: this far from nominal.", unit="Hz", gt=0)
    rocof: float = setting(0.2, "Reason 5: a ROCOF beyond this.", unit="Hz/s", gt=0)
    hold: float = setting(
        0.1, "How long the bit stays set after the last such frame.", unit="s", ge=0, le=3600
    )


class Triggers:
    """The triggers of D PMUs; None where a PMU has none. Frames must be given in order."""

    def __init__(
        self, settings: Sequence[TriggerSettings | None], nominal: float, rate: float
    ) -> None:
        self._armed = np.array([each is not None for each in settings])
        limits = [each or TriggerSettings() for each in settings] if self._armed.any() else []
        self._low, self._high, self._angle, self._frequency, self._rocof, hold = (
            np.array([getattr(each, key) for each in limits])
            for key in ("low", "high", "angle", "frequency", "rocof", "hold")
        )
        self._hold = as_nanoseconds(hold)
        self._nominal, self._rate = nominal, rate
        self._expected_angle = np.full(len(settings), np.nan)
        self._fired_at = np.full(len(settings), -NEVER // 2)
        self._reason = np.zeros(len(settings), dtype=np.int64)

    def bits(self, stamps: Ints, voltage: Complexes, frequency: Floats, rocof: Floats) -> Ints:
        """(F, D) uint16, the trigger bit and its reason."""
        if not self._armed.any():
            return np.zeros(voltage.shape, dtype=np.uint16)
        magnitude, angle = np.abs(voltage), np.angle(voltage, deg=True)
        deviation = frequency - self._nominal
        expected = np.vstack([self._expected_angle, angle + 360 * deviation / self._rate])
        self._expected_angle = expected[-1]
        jump = (angle - expected[:-1] + 180) % 360 - 180
        causes = [
            magnitude < self._low,
            magnitude > self._high,
            np.abs(jump) > self._angle,
            np.abs(deviation) > self._frequency,
            np.abs(rocof) > self._rocof,
        ]
        reason = np.vstack([self._reason, np.select(causes, [1, 2, 3, 4, 5]) * self._armed])

        # Row 0 stands for the last firing before these frames.
        row = np.maximum.accumulate((reason > 0) * np.arange(len(reason))[:, None])[1:]
        fired_at = np.where(row > 0, stamps[row - 1], self._fired_at)
        reason = np.take_along_axis(reason, row, axis=0)
        self._fired_at, self._reason = fired_at[-1], reason[-1]
        held = stamps[:, None] - fired_at <= self._hold
        return np.where(held, status.TRIGGER | reason, 0).astype(np.uint16)
