"""Random errors of PMU readings, and their rounding.

reading = X · (1 + magnitude·a) · e^(j·angle·b) · (1 + tve·z)

z and (a + jb)/√2 are independent circular variables with a mean square of 1.
"""

from collections.abc import Sequence

import numpy as np

from emulators.trajectory import polar
from gridcore.arrays import Bools, Complexes, Floats, Ints
from gridcore.randomness import KeyedRandom
from gridcore.settings import Settings, setting


class PhasorNoise(Settings):
    """Random errors of a phasor. Each size is a root mean square, whatever the colour and tails."""

    tve: float = setting(
        0.0, "Total vector error, equal in all directions; 0.01 is 1%.", ge=0, le=0.5
    )
    magnitude: float = setting(0.0, "Relative error of the magnitude alone.", ge=0, le=0.5)
    angle: float = setting(0.0, "Error of the angle alone.", unit="degrees", ge=0, le=30)
    correlation_time: float = setting(
        0.0,
        "Colours the noise: its autocorrelation falls to 1/e in this time. 0 is white.",
        unit="s",
        ge=0,
    )
    tails: float | None = setting(
        None,
        "Degrees of freedom of Student's t; 3 to 5 gives heavy tails. Default: Gaussian.",
        gt=2,
    )

    @property
    def mean_square(self) -> float:
        return self.tve**2 + self.magnitude**2 + float(np.radians(self.angle)) ** 2


class PmuNoise(PhasorNoise):
    """Random errors of a PMU. Each size is a root mean square, whatever the colour and tails."""

    frequency: float = setting(0.0, "White error of the frequency.", unit="Hz", ge=0, le=10)
    rocof: float = setting(0.0, "White error of the ROCOF.", unit="Hz/s", ge=0, le=1000)


class Quantisation(Settings):
    """The steps to which a PMU rounds what it reports. 0 leaves a value as it is."""

    voltage: float = setting(0.0, "Step of voltage magnitudes.", unit="pu", ge=0, le=1)
    current: float = setting(0.0, "Step of current magnitudes.", unit="pu", ge=0, le=100)
    angle: float = setting(
        0.0, "Step of angles; 0.00573 in 16-bit frames.", unit="degrees", ge=0, le=90
    )


class _UnitNoise:
    """Circular noise with a mean square of 1 for each name. Frames must be drawn in order."""

    def __init__(self, random: KeyedRandom, settings: Sequence[PhasorNoise], rate: float) -> None:
        self._random = random
        self._heavy = np.flatnonzero([each.tails is not None for each in settings])
        self._freedom = np.array([each.tails for each in settings if each.tails is not None])
        frames = np.array([each.correlation_time * rate for each in settings])
        self._memory = np.exp(-1 / np.maximum(frames, 1e-9))
        self._last: Complexes | None = None

    def draw(self, index: Ints) -> Complexes:
        noise = self._random.complex_normal(index)
        if len(self._heavy):
            # Maps each quantile of the Gaussian's radius to that of the bivariate t.
            gaussian = noise[:, self._heavy]
            square = gaussian.real**2 + gaussian.imag**2
            stretched = (self._freedom - 2) / 2 * np.expm1(2 * square / self._freedom)
            noise[:, self._heavy] = gaussian * np.sqrt(stretched / square)
        if self._memory.any():
            fresh = np.sqrt(1 - self._memory**2)
            for row in noise:
                if self._last is not None:
                    row[:] = self._memory * self._last + fresh * row
                self._last = row
        return noise


class PhasorNoises:
    """The noise of C channels."""

    def __init__(
        self, settings: Sequence[PhasorNoise], keys: Sequence[str], rate: float, seed: int
    ) -> None:
        self._tve = np.array([each.tve for each in settings])
        self._magnitude = np.sqrt(2) * np.array([each.magnitude for each in settings])
        self._angle = np.sqrt(2) * np.radians([each.angle for each in settings])
        self._circular = _UnitNoise(KeyedRandom(seed, "phasor noise", keys), settings, rate)
        self._polar = _UnitNoise(KeyedRandom(seed, "polar noise", keys), settings, rate)

    def added(self, phasor: Complexes, index: Ints) -> Complexes:
        if self._tve.any():
            phasor = np.multiply(phasor, 1 + self._tve * self._circular.draw(index))
        if self._magnitude.any() or self._angle.any():
            noise = self._polar.draw(index)
            factor = polar(1 + self._magnitude * noise.real, self._angle * noise.imag)
            phasor = np.multiply(phasor, factor)
        return phasor


class FrequencyNoises:
    """The noise of D PMUs' frequency and ROCOF."""

    def __init__(self, settings: Sequence[PmuNoise], names: Sequence[str], seed: int) -> None:
        self._frequency = np.sqrt(2) * np.array([each.frequency for each in settings])
        self._rocof = np.sqrt(2) * np.array([each.rocof for each in settings])
        self._random = KeyedRandom(seed, "frequency noise", names)

    def added(self, frequency: Floats, rocof: Floats, index: Ints) -> tuple[Floats, Floats]:
        if not (self._frequency.any() or self._rocof.any()):
            return frequency, rocof
        noise = self._random.complex_normal(index)
        return frequency + self._frequency * noise.real, rocof + self._rocof * noise.imag


class Quantiser:
    """Rounds C channels in polar form."""

    def __init__(self, settings: Sequence[Quantisation], is_voltage: Bools) -> None:
        pairs = zip(settings, is_voltage, strict=True)
        self.magnitude_step = np.array(
            [each.voltage if own else each.current for each, own in pairs]
        )
        self.angle_step = np.radians([each.angle for each in settings])
        self._rounded = np.flatnonzero((self.magnitude_step > 0) | (self.angle_step > 0))

    def rounded(self, phasor: Complexes) -> Complexes:
        which = self._rounded
        if not len(which):
            return phasor
        chosen, result = phasor.take(which, axis=1), phasor.copy()
        result[:, which] = polar(
            _to_step(np.abs(chosen), self.magnitude_step[which]),
            _to_step(np.angle(chosen), self.angle_step[which]),
        )
        return result


def _to_step(value: Floats, step: Floats) -> Floats:
    fine = step < 1e-15
    return np.where(fine, value, np.rint(value / np.where(fine, 1, step)) * step)
