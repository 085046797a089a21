"""The way from a device to the control room.

arrival = sent + queueing + transmission + delay + jitter · (a unit exponential) + hold-up
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from emulators.span import Span
from gridcore.arrays import Bools, Ints
from gridcore.randomness import KeyedRandom
from gridcore.settings import Settings, setting
from gridcore.simtime import NEVER, as_nanoseconds

_MOST_DELAY = 3600.0  # s
_HOLD_UP = 1.5  # frame intervals: just behind the next frame


class LinkSettings(Settings):
    """The time that a message takes."""

    delay: float = setting(0.0, "The least time on the way.", unit="s", ge=0, le=_MOST_DELAY)
    jitter: float = setting(
        0.0,
        "Mean, and standard deviation, of a further random delay, which is exponential.",
        unit="s",
        ge=0,
        le=_MOST_DELAY,
    )


class LinkOutage(Span):
    """A time in which a shared path is down, and every frame stamped in it is lost."""

    buses: list[int] | None = setting(
        None, "The PMUs that share the path. Default: all that have this link.", min_length=1
    )


class PmuLinkSettings(LinkSettings):
    """Each PMU's own link to the PDC."""

    bandwidth: float | None = setting(
        None, "Capacity; frames queue for it. Default: no limit.", unit="bit/s", ge=100
    )
    format: Literal["float", "integer"] = setting(
        "float", "The C37.118 number format, for a frame's size. `quantisation` rounds values."
    )
    overhead: int = setting(
        0, "Added to each frame by the transport; 28 for UDP on IPv4.", unit="bytes", ge=0, le=1000
    )
    queue: int = setting(
        100, "Frames that can wait for the bandwidth. One more is lost.", ge=0, le=100_000
    )
    reorder: float = setting(
        0.0, "Share of frames held up by 1.5 intervals, so that the next overtakes.", ge=0, le=0.5
    )
    duplicate: float = setting(0.0, "Share of frames that arrive twice.", ge=0, le=1)
    outages: list[LinkOutage] = setting(list, "Times at which several PMUs' links fail together.")

    def transmission(self, phasors: int) -> float:
        """The seconds for which one frame occupies the link."""
        if self.bandwidth is None:
            return 0.0
        return 8 * (frame_bytes(phasors, self.format) + self.overhead) / self.bandwidth


def frame_bytes(phasors: int, number_format: str) -> int:
    """The size of one PMU's C37.118 data frame, with one word of digital inputs."""
    header, status, digital, checksum = 14, 2, 2, 2
    numbers = 2 * phasors + 2  # frequency and ROCOF are the other two
    return header + status + numbers * (4 if number_format == "float" else 2) + digital + checksum


class Delays:
    """The delay and jitter of some links, keyed by the number of the message."""

    def __init__(
        self, settings: Sequence[LinkSettings], effect: str, names: Sequence[str], seed: int
    ) -> None:
        self.least = as_nanoseconds(np.array([each.delay for each in settings]))
        self._jitter = np.array([each.jitter for each in settings])
        self._random = KeyedRandom(seed, effect, names)

    def draw(self, index: Ints) -> Ints:
        """(messages, links) in nanoseconds."""
        if not self._jitter.any():
            return np.tile(self.least, (len(index), 1))
        return self.least + as_nanoseconds(-self._jitter * np.log(self._random.uniform(index)))


class PmuLinks:
    """The links of D PMUs. Frames must be carried in order."""

    def __init__(
        self,
        settings: Sequence[PmuLinkSettings],
        names: Sequence[str],
        *,
        buses: Sequence[int],
        phasors: Ints,
        rate: float,
        seed: int,
    ) -> None:
        self._delays = Delays(settings, "jitter", names, seed)
        pairs = zip(settings, phasors.tolist(), strict=True)
        self._transmission = as_nanoseconds(np.array([each.transmission(n) for each, n in pairs]))
        self._longest_wait = self._transmission * [each.queue for each in settings]
        self._free_at = np.zeros(len(names), dtype=np.int64)
        self._reorder = np.array([each.reorder for each in settings])
        self._hold_up = as_nanoseconds(np.array(_HOLD_UP / rate))
        self._duplicate = np.array([each.duplicate for each in settings])
        self._reorder_random = KeyedRandom(seed, "reordering", names)
        self._duplicate_random = KeyedRandom(seed, "duplication", names)
        self._outages: dict[int, tuple[LinkOutage, list[int]]] = {}
        for device, (each, bus) in enumerate(zip(settings, buses, strict=True)):
            for outage in each.outages:
                if outage.buses is None or bus in outage.buses:
                    self._outages.setdefault(id(outage), (outage, []))[1].append(device)
        self.least = self._delays.least + self._transmission  # (D,) no frame is quicker

    def carry(self, index: Ints, stamps: Ints, sent: Ints, lost: Bools) -> tuple[Ints, Bools]:
        """(F, D) each: when frames arrive, NEVER if they do not, and which arrive twice."""
        lost = lost.copy()
        if self._transmission.any():
            sent = self._queued(sent, lost)
        arrival = sent + self._delays.draw(index)
        if self._reorder.any():
            arrival += self._hold_up * (self._reorder_random.uniform(index) < self._reorder)
        for outage, devices in self._outages.values():
            lost[np.ix_(outage.covers(stamps), np.array(devices))] = True
        duplicated = np.zeros_like(lost)
        if self._duplicate.any():
            duplicated = ~lost & (self._duplicate_random.uniform(index) < self._duplicate)
        return np.where(lost, NEVER, arrival), duplicated

    def _queued(self, sent: Ints, lost: Bools) -> Ints:
        """When each frame's last bit leaves. Frames that find the queue full are marked lost."""
        left = np.empty_like(sent)
        for frame, ready in enumerate(sent):
            wait = np.maximum(self._free_at - ready, 0) * (self._transmission > 0)
            full = wait > self._longest_wait
            left[frame] = ready + wait + self._transmission
            self._free_at = np.where(full, self._free_at, left[frame])
            lost[frame] |= full
        return left
