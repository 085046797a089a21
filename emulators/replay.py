"""Recorded measurements in the place of a fleet. They arrive at the instant on their stamp."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from emulators import sites
from gridcore import status
from gridcore.arrays import Complexes, Floats, Ints
from gridcore.component import Output
from gridcore.messages import Batch, FleetFrames, Record, Scans, SwitchReports
from gridcore.meters import Meters
from gridcore.network import Network
from gridcore.simtime import NEVER, Cadence, as_seconds, nanoseconds


@dataclass(frozen=True, eq=False)
class RecordedFrames:
    """The F stamps at which any of D PMUs has a reading."""

    number: Ints  # (F,) rising: which of the fleet's stamps, from 0
    phasor: Complexes  # (F, C) pu; NaN where absent
    frequency: Floats  # (F, D) Hz
    rocof: Floats  # (F, D) Hz/s
    status: Ints  # (F, D) uint16


class PmuReplay:
    """Gives `FleetFrames` as far as its input's promise. A frame that is not recorded is lost."""

    def __init__(
        self, frames: RecordedFrames, meters: Meters, network: Network, *, duration: float
    ) -> None:
        self._frames = frames
        self._firsts = np.unique(meters.device, return_index=True)[1]
        self._cadence = Cadence.every(float(meters.period[0]))
        self._count = self._cadence.count_through(nanoseconds(duration))
        self._done = 0
        self._description = sites.description(meters, network)

    def step(self, inputs: Sequence[Batch]) -> Output:
        start, stop = self._done, min(self._cadence.count_through(inputs[0].until - 1), self._count)
        time, self._done = self._cadence.instants(start, stop), stop
        rows = slice(*np.searchsorted(self._frames.number, [start, stop]))

        def spread(values: np.ndarray, blank: complex) -> np.ndarray:
            table = np.full((len(time), values.shape[1]), blank, dtype=values.dtype)
            table[self._frames.number[rows] - start] = values[rows]
            return table

        phasor = spread(self._frames.phasor, complex(np.nan, np.nan))
        present = np.logical_or.reduceat(np.isfinite(phasor), self._firsts, axis=1)
        frames = FleetFrames(
            until=NEVER if stop == self._count else self._cadence.instant(stop),
            time=time,
            arrival=np.where(present, time[:, None], NEVER),
            phasor=phasor,
            frequency=np.where(present, spread(self._frames.frequency, np.nan), np.nan),
            rocof=np.where(present, spread(self._frames.rocof, np.nan), np.nan),
            status=np.where(present, spread(self._frames.status, 0), np.uint16(status.DATA_ERROR)),
            duplicated=np.zeros_like(present),
        )
        recorded = {
            name: getattr(frames, name) for name in ("phasor", "frequency", "rocof", "status")
        }
        recorded |= {"time": as_seconds(time), "arrival": as_seconds(frames.arrival)}
        whole, self._description = self._description, {}
        return Output(frames, Record(recorded, whole))


class RtuReplay:
    """Gives `Scans` at the recording's own instants, with no breaker reports."""

    def __init__(self, time: Ints, value: Floats, meters: Meters, network: Network) -> None:
        self._time, self._value = time, value
        self._done = 0
        self._description = sites.description(meters, network)

    def step(self, inputs: Sequence[Batch]) -> Output:
        until = inputs[0].until
        rows = slice(self._done, int(np.searchsorted(self._time, until)))
        time, value, self._done = self._time[rows], self._value[rows], rows.stop
        none = np.empty(0, dtype=np.int64)
        reports = SwitchReports(none, none, none, none, none.astype(complex))
        recorded = {"time": as_seconds(time), "arrival": as_seconds(time), "value": value}
        whole, self._description = self._description, {}
        return Output(Scans(until, time, time, value, reports), Record(recorded, whole))
