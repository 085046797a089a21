"""The measurement tests of IEEE C37.118.1, as amended in 2014, run on the reference PMU.

Errors are taken at every sample, not only at the reporting instants. That covers every position
of a test signal against the frames, which a laboratory gets by repeating the test.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from emulators.filters import M_CLASS, SAMPLES_PER_CYCLE, FilterClass, ReferenceFilter
from emulators.reference_pmu import PHASE_LAGS, Measurements, balanced, measure_waveform
from gridcore.arrays import Complexes, Floats
from gridcore.errors import InputError, listing

_ERRORS = (("TVE", "%"), ("FE", "Hz"), ("RFE", "Hz/s"))
_DEPTH = 0.1  # of a modulation, in pu or radians

Limits = tuple[float | None, float | None, float | None]
"""On TVE, FE and RFE; None where the standard sets none."""


@dataclass(frozen=True)
class Result:
    test: str
    quantity: str
    unit: str
    measured: float  # the worst over the test's signals
    limit: float

    @property
    def passed(self) -> bool:
        return self.measured <= self.limit


@dataclass(frozen=True)
class Signal:
    """A balanced test signal. Each function takes times in seconds."""

    phasor: Callable[[Floats], Complexes]
    deviation: Callable[[Floats], Floats | float] = lambda time: 0.0  # Hz from nominal
    rocof: Callable[[Floats], Floats | float] = lambda time: 0.0
    interference: Callable[[Floats], Floats | float] = lambda time: 0.0  # (3, N) added samples
    span: tuple[float, float] = (0.0, 0.2)  # the times that count


def steady(deviation: float = 0.0, magnitude: float = 1.0) -> Signal:
    return Signal(lambda t: magnitude * np.exp(2j * np.pi * deviation * t), lambda t: deviation)


def modulated(frequency: float, magnitude: float, angle: float) -> Signal:
    pace = 2 * np.pi * frequency
    return Signal(
        lambda t: (1 + magnitude * np.cos(pace * t)) * np.exp(-1j * angle * np.cos(pace * t)),
        lambda t: angle * frequency * np.sin(pace * t),
        lambda t: angle * frequency * pace * np.cos(pace * t),
        span=(0.0, 1 / frequency),
    )


def ramp(rocof: float, half_length: float) -> Signal:
    return Signal(
        lambda t: np.exp(1j * np.pi * rocof * t**2),
        lambda t: rocof * t,
        lambda t: rocof,
        span=(-half_length, half_length),
    )


def step(after: complex, half_length: float) -> Signal:
    return Signal(lambda t: np.where(t > 0, after, 1 + 0j), span=(-half_length, half_length))


def _disturbed(deviation: float, size: float, frequency: float, sequence: int) -> Signal:
    """A steady signal and one more tone, whose phases lag each other by `sequence` · 120°."""
    clean = steady(deviation)

    def tone(time: Floats) -> Floats:
        return np.sqrt(2) * size * np.cos(2 * np.pi * frequency * time - sequence * PHASE_LAGS)

    return Signal(clean.phasor, clean.deviation, interference=tone, span=(0.0, 0.5))


def measure(reference: ReferenceFilter, signal: Signal) -> Measurements:
    def waveform(time: Floats) -> Floats:
        return balanced(signal.phasor(time), time, reference.nominal) + signal.interference(time)

    return measure_waveform(reference, waveform, *signal.span)


def run_tests(kind: FilterClass, nominal: float, rate: float) -> list[Result]:
    """Every result for the reference PMU of a class, at one of the standard's reporting rates."""
    if nominal in M_CLASS and rate not in M_CLASS[int(nominal)]:
        raise InputError(
            f"C37.118 has no reporting rate of {rate:g} frames/s at {nominal:g} Hz. "
            f"Its rates are {listing(M_CLASS[int(nominal)])}."
        )
    return assess(ReferenceFilter.design(kind, nominal, rate), kind, rate)


def assess(reference: ReferenceFilter, kind: FilterClass, rate: float) -> list[Result]:
    """Hold a PMU with any filter to the limits of a class."""
    bench = _Bench(reference, kind == "P", rate)
    return [*bench.steady_state(), *bench.modulation(), *bench.ramps(), *bench.steps()]


@dataclass(frozen=True)
class _Bench:
    reference: ReferenceFilter
    protection: bool  # P class, or else M
    rate: float

    @property
    def frequency_range(self) -> float:
        return 2.0 if self.protection else min(self.rate / 5, 5.0)

    @property
    def steady_limits(self) -> tuple[float, float, float]:
        return 1.0, 0.005, 0.4 if self.protection else 0.1

    @property
    def latency_limit(self) -> float:
        return (2 if self.protection else 7) / self.rate

    def steady_state(self) -> Iterator[Result]:
        nominal = self.reference.nominal
        deviations = np.linspace(-1, 1, 41) * self.frequency_range
        yield from self._worst("off-nominal frequency", map(steady, deviations), self.steady_limits)

        magnitudes = np.linspace(0.8 if self.protection else 0.1, 1.2, 5)
        signals = (steady(magnitude=magnitude) for magnitude in magnitudes)
        yield from self._worst("magnitude", signals, (1.0, None, None))

        # An anti-aliasing filter, taken as ideal, removes the orders above half the sampling rate.
        size = 0.01 if self.protection else 0.1
        orders = range(2, SAMPLES_PER_CYCLE // 2)
        signals = (_disturbed(0, size, order * nominal, order) for order in orders)
        limits: Limits = self.steady_limits
        if not self.protection:
            limits = (1.0, 0.025 if self.rate > 20 else 0.005, None)
        yield from self._worst("harmonics", signals, limits)

        if not self.protection:
            edge = self.rate / 2
            tones = np.linspace(nominal + edge, 2 * nominal, 60)
            if nominal - edge >= 10:
                tones = np.append(tones, np.linspace(10, nominal - edge, 60))
            signals = (
                _disturbed(deviation, 0.1, tone, 1)
                for deviation in (-edge / 10, 0, edge / 10)
                for tone in np.unique(tones)
            )
            yield from self._worst("out-of-band interference", signals, (1.3, 0.01, None))

    def modulation(self) -> Iterator[Result]:
        fastest = min(self.rate / 10, 2.0) if self.protection else min(self.rate / 5, 5.0)
        # The standard's table is these two formulas, to two figures.
        frequency_limit = (0.03 if self.protection else 0.06) * fastest
        rocof_limit = 0.18 * np.pi * fastest**2
        limits = 3.0, float(f"{frequency_limit:.2g}"), float(f"{rocof_limit:.2g}")
        for name, depths in (("magnitude", (_DEPTH, 0)), ("phase", (0, _DEPTH))):
            signals = (modulated(each, *depths) for each in np.linspace(0.1, fastest, 20))
            yield from self._worst(f"{name} modulation", signals, limits)

    def ramps(self) -> Iterator[Result]:
        # At 1 Hz/s the range takes its own number of seconds, less the excluded end.
        signals = (ramp(rocof, self.frequency_range - self.latency_limit) for rocof in (1, -1))
        yield from self._worst(
            "frequency ramp", signals, (1, 0.01, 0.4 if self.protection else 0.2)
        )

    def steps(self) -> Iterator[Result]:
        if self.protection:
            settling = np.array([2, 4.5, 6]) / self.reference.nominal
        else:
            settling = np.array([7, 14, 14]) / self.rate
        names = [f"{name} response time" for name, _ in _ERRORS] + ["delay time", "overshoot"]
        units = ["ms"] * 4 + ["%"]
        limits = [*(1000 * settling), 1000 / (4 * self.rate), 5 if self.protection else 10]
        turn = np.exp(1j * np.radians(10))
        for test, sizes in (("magnitude step", (1.1, 0.9)), ("phase step", (turn, 1 / turn))):
            worst = np.max([self._step_response(after) for after in sizes], axis=0)
            for name, unit, measured, limit in zip(names, units, worst, limits, strict=True):
                yield Result(test, name, unit, float(measured), float(limit))
        latency = self.reference.latency
        yield Result("reporting", "latency", "ms", 1000 * latency, 1000 * self.latency_limit)

    def _step_response(self, after: complex) -> list[float]:
        signal = step(after, 2 * self.reference.latency)
        output = measure(self.reference, signal)
        interval = 1 / self.reference.sampling_rate
        figures = []
        for error, limit in zip(self._errors(signal, output), self.steady_limits, strict=True):
            outside = output.time[error > limit]
            figures.append(1000 * (np.ptp(outside) + interval) if len(outside) else 0.0)
        if np.angle(after):
            progress = np.angle(output.phasor) / np.angle(after)
        else:
            progress = (np.abs(output.phasor) - 1) / (abs(after) - 1)
        past = int(np.argmax(progress >= 0.5))
        halfway = np.interp(0.5, progress[past - 1 : past + 1], output.time[past - 1 : past + 1])
        overshoot = max(progress.max() - 1, -progress.min(), 0)
        return [*figures, 1000 * abs(halfway), 100 * overshoot]

    def _errors(self, signal: Signal, output: Measurements) -> Floats:
        """(3, N) TVE in percent, FE and RFE."""
        time = output.time
        return np.abs(
            [
                100 * (output.phasor / signal.phasor(time) - 1),
                output.frequency - self.reference.nominal - signal.deviation(time),
                output.rocof - signal.rocof(time),
            ]
        )

    def _worst(self, test: str, signals: Iterable[Signal], limits: Limits) -> Iterator[Result]:
        errors = [self._errors(each, measure(self.reference, each)).max(axis=1) for each in signals]
        for (name, unit), worst, limit in zip(_ERRORS, np.max(errors, axis=0), limits, strict=True):
            if limit is not None:
                yield Result(test, name, unit, float(worst), float(limit))
