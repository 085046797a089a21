"""The reference PMU of IEEE C37.118.1, working on three phases of point-on-wave samples.

Each phase is multiplied by the nominal carrier and low-passed, and the three are combined into the
positive sequence. Fleets take the shortcut in `filters.py`; this is what it is held to.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from emulators.filters import ReferenceFilter
from gridcore.arrays import Complexes, Floats

PHASE_LAGS = 2 * np.pi / 3 * np.arange(3)[:, None]
"""(3, 1) radians by which phases A, B and C lag phase A."""

Waveform = Callable[[Floats], Floats]
"""Gives the (3, N) instantaneous values at N times in seconds."""


@dataclass(frozen=True, eq=False)
class Measurements:
    """A PMU's output at each of N samples. Its frames are those at the reporting instants."""

    time: Floats  # (N,) s, the centre of each window
    phasor: Complexes  # (N,) root mean square
    frequency: Floats  # (N,) Hz
    rocof: Floats  # (N,) Hz/s


def balanced(phasor: Complexes, time: Floats, nominal: float) -> Floats:
    """(3, N) the positive-sequence waveforms that have this synchrophasor at these times."""
    carrier = np.exp(1j * (2 * np.pi * nominal * time - PHASE_LAGS))
    return np.sqrt(2) * (phasor * carrier).real


def measure_waveform(
    reference: ReferenceFilter, waveform: Waveform, start: float, stop: float
) -> Measurements:
    """The output at every sample from `start` to `stop`, in seconds."""
    rate, margin = reference.sampling_rate, len(reference.weights) // 2 + 1
    time = np.arange(round(start * rate) - margin, round(stop * rate) + margin + 1) / rate
    shifted = np.sqrt(2) * waveform(time) * np.exp(-2j * np.pi * reference.nominal * time)
    phases = np.array([np.convolve(phase, reference.weights, "valid") for phase in shifted])
    positive = np.mean(phases * np.exp(1j * PHASE_LAGS), axis=0)
    frequency, rocof = reference.frequency(positive[:-2], positive[1:-1], positive[2:])
    phasor = positive[1:-1] / reference.droop(frequency)
    return Measurements(time[margin:-margin], phasor, frequency, rocof)
