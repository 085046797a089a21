"""SimPy in integer nanoseconds, run as far as the truth is known."""

from collections.abc import Generator, Iterable

import numpy as np
import simpy

from gridcore.arrays import Ints


class Schedule:
    """Numbers a series of jobs from 0, and says which of them have fallen due.

    A job is a whole fleet's frame or scan. Jobs keep their order: one whose instant has passed
    follows its predecessor at once.
    """

    def __init__(self, instants: Iterable[int]) -> None:
        self._environment = simpy.Environment(initial_time=0)
        self._environment.process(self._wait_for_each(instants))
        self._due = 0
        self.taken = 0  # how many jobs have been handed out

    def through(self, time: int) -> Ints:
        """The jobs that fall due at or before `time` and have not been handed out."""
        while self._environment.peek() <= time:
            self._environment.step()
        jobs = np.arange(self.taken, self._due)
        self.taken = self._due
        return jobs

    def _wait_for_each(self, instants: Iterable[int]) -> Generator[simpy.Event, None, None]:
        for instant in instants:
            yield self._environment.timeout(max(0, instant - self._environment.now))
            self._due += 1
