"""PMU clocks. A frame stamped t by a clock with error e holds the waveform at t + e.

e = offset + skew · (time since the last reset) + holdover drift + spoofing
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
from pydantic import model_validator

from emulators.span import LONGEST, Span
from gridcore import status
from gridcore.arrays import Floats, Ints
from gridcore.errors import InputError
from gridcore.randomness import KeyedRandom
from gridcore.settings import Settings, setting
from gridcore.simtime import SECOND, as_nanoseconds

_MOST_OFFSET = 10.0  # s
_MOST_SKEW = 0.01  # s/s; a poor quartz crystal is off by 1e-4

# The status word codes a time error as under 100 ns (1), 1 µs (2), ... 10 ms (6), or more (7).
_QUALITY_STEPS = 10.0 ** np.arange(-7, -1)
_UNLOCKED_STEPS = np.array([10, 100, 1000]) * SECOND


class GpsLoss(Span):
    """A time without satellites. The clock drifts, and the status word says so."""

    drift: float = setting(
        1e-6, "Error gained per second of holdover.", unit="s/s", ge=-_MOST_SKEW, le=_MOST_SKEW
    )


class Spoof(Span):
    """A false time signal. The PMU believes it, so the status word stays clean."""

    step: float = setting(0.0, "Error added at once.", unit="s", ge=-_MOST_OFFSET, le=_MOST_OFFSET)
    ramp: float = setting(
        0.0, "Error gained per second.", unit="s/s", ge=-_MOST_SKEW, le=_MOST_SKEW
    )

    @model_validator(mode="after")
    def _does_something(self) -> Self:
        if not (self.step or self.ramp):
            raise ValueError("a spoof needs a `step` or a `ramp`.")
        return self


class ClockSettings(Settings):
    """The error of a PMU's clock: offset + skew · (t mod resync)."""

    offset: float = setting(
        0.0,
        "Constant error. A positive one makes angles lead, by 0.0216° per µs at 60 Hz.",
        unit="s",
        ge=-_MOST_OFFSET,
        le=_MOST_OFFSET,
    )
    skew: float = setting(
        0.0, "Error gained per second.", unit="s/s", ge=-_MOST_SKEW, le=_MOST_SKEW
    )
    resync: float | None = setting(
        None,
        "Time between the pulses that reset the skew error; 1 for GPS. Default: it runs free.",
        unit="s",
        ge=1e-3,
        le=LONGEST,
    )
    reset_lag: int = setting(
        0, "Frames from a pulse to its reset. Zhang (2012) saw 1 in the field.", ge=0, le=1000
    )
    offset_spread: float = setting(
        0.0,
        "Each PMU's offset is drawn uniformly within this of `offset`.",
        unit="s",
        ge=0,
        le=_MOST_OFFSET,
    )
    skew_spread: float = setting(
        0.0,
        "Each PMU's skew is drawn uniformly within this of `skew`.",
        unit="s/s",
        ge=0,
        le=_MOST_SKEW,
    )
    gps_loss: list[GpsLoss] = setting(list, "Times of holdover, flagged in the status word.")
    spoof: list[Spoof] = setting(list, "Times of a false time signal, with no flag.")

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if self.reset_lag and self.resync is None:
            raise InputError("a clock that runs free has no reset. Add `resync: 1`.", "reset_lag")
        losses = sorted(enumerate(self.gps_loss), key=lambda entry: entry[1].at)
        for (earlier, first), (later, second) in pairwise(losses):
            if second.start < first.stop:
                cause = f"it begins before gps_loss[{earlier}] has ended. Join the two."
                raise InputError(cause, "gps_loss", later, "at")
        return self

    def error_bounds(self, duration: float) -> tuple[float, float]:
        """How far behind and ahead of its stamp any frame of a run can be sampled; both ≥ 0."""
        unreset = duration
        if self.resync is not None:
            unreset = self.resync + sum(loss.length(duration) for loss in self.gps_loss)

        def furthest(sign: int) -> float:
            error = sign * self.offset + self.offset_spread
            error += max(0, sign * self.skew + self.skew_spread) * unreset
            for loss in self.gps_loss:
                error += max(0, sign * loss.drift) * loss.length(duration)
            for spoof in self.spoof:
                error += max(0, sign * spoof.step)
                error += max(0, sign * spoof.ramp) * spoof.length(duration)
            return max(0.0, error)

        return furthest(-1), furthest(1)


@dataclass(frozen=True, eq=False)
class ClockState:
    error: Floats  # (F, D) s
    slope: Floats  # (F, D) s/s, the rate at which the error grows
    status: Ints  # (F, D) uint16, the time bits of the status word


class Clocks:
    """The clocks of D PMUs. Their state is a pure function of the stamp."""

    def __init__(
        self, settings: Sequence[ClockSettings], names: Sequence[str], rate: float, seed: int
    ) -> None:
        offset, skew = 2 * KeyedRandom(seed, "clock spread", names).uniform(np.arange(2)) - 1
        self.offset = np.array([each.offset for each in settings])
        self.offset += offset * [each.offset_spread for each in settings]
        self.skew = np.array([each.skew for each in settings])
        self.skew += skew * [each.skew_spread for each in settings]
        self._rate = rate
        devices: dict[int, list[int]] = {}
        for device, each in enumerate(settings):
            devices.setdefault(id(each), []).append(device)
        self._groups = [(settings[group[0]], np.array(group)) for group in devices.values()]

    def at(self, stamps: Ints) -> ClockState:
        shape = len(stamps), len(self.skew)
        state = ClockState(np.empty(shape), np.empty(shape), np.zeros(shape, dtype=np.uint16))
        for settings, devices in self._groups:
            self._fill(state, settings, devices, stamps[:, None])
        return state

    def _fill(self, state: ClockState, settings: ClockSettings, devices: Ints, time: Ints) -> None:
        unreset = self._since_reset(settings, time)
        drifted, slope = np.zeros(time.shape), np.zeros(time.shape)
        unlocked = np.full(time.shape, -1)
        for loss in settings.gps_loss:
            during, elapsed = loss.covers(time), time - loss.start
            # With no satellites there is no pulse, so the sawtooth climbs on from where it was.
            climbing = self._since_reset(settings, np.array(loss.start)) + elapsed
            unreset = np.where(during, climbing, unreset)
            unlocked = np.where(during, elapsed, unlocked)
            drifted += during * loss.drift * elapsed / SECOND
            slope += during * loss.drift
        error = self.offset[devices] + self.skew[devices] * (unreset / SECOND) + drifted
        if settings.gps_loss:
            quality = 1 + np.searchsorted(_QUALITY_STEPS, np.abs(error), side="right")
            age = np.searchsorted(_UNLOCKED_STEPS, unlocked, side="right")
            bits = status.SYNC_LOST | quality << 6 | age << 4
            state.status[:, devices] = np.where(unlocked >= 0, bits, 0)
        for spoof in settings.spoof:
            during = spoof.covers(time)
            error += during * (spoof.step + spoof.ramp * (time - spoof.start) / SECOND)
            slope += during * spoof.ramp
        state.error[:, devices] = error
        state.slope[:, devices] = self.skew[devices] + slope

    def _since_reset(self, settings: ClockSettings, time: Ints) -> Ints:
        if settings.resync is None:
            return time
        resync = settings.resync * SECOND
        lagged = time - as_nanoseconds(np.array(settings.reset_lag / self._rate))
        # Stamps are rounded, so the one at a reset may fall a nanosecond short of it.
        pulse = np.floor((lagged + 1.5) / resync)
        return np.maximum(lagged - np.rint(pulse * resync).astype(np.int64), 0)
