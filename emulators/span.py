"""A stretch of simulated time during which something is wrong."""

from gridcore.arrays import Bools, Ints
from gridcore.settings import Settings, setting
from gridcore.simtime import NEVER, nanoseconds

LONGEST = 1e8
"""The largest time that a setting may hold, in seconds. Sums of a few stay far below `NEVER`."""


class Span(Settings):
    """From `at` up to, but not including, `at + duration`."""

    at: float = setting(0.0, "When it begins.", unit="s", ge=0, le=LONGEST)
    duration: float | None = setting(
        None, "How long it lasts. Default: to the end of the run.", unit="s", gt=0, le=LONGEST
    )

    @property
    def start(self) -> int:
        return nanoseconds(self.at)

    @property
    def stop(self) -> int:
        return NEVER if self.duration is None else self.start + nanoseconds(self.duration)

    def covers(self, time: Ints) -> Bools:
        return (self.start <= time) & (time < self.stop)

    def length(self, run_duration: float) -> float:
        """The seconds of it that fall inside a run."""
        return max(0.0, min(run_duration - self.at, self.duration or LONGEST))
