"""Finding gross errors: the chi-square test, then the largest normalised residual."""

from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from estimators.sparse import Fit
from gridcore.arrays import Complexes, Floats, Ints

MOST_PER_FRAME = 10
"""A frame must be done before the next, and more errors than this point to a wrong model."""

# The chance that some sound reading of a set passes the limit. It may be high once the chi-square
# test has failed. Otherwise it is low, but the test is still made: among thousands of readings the
# objective hardly notices one error of 10 sigma.
_FALSE_ALARM_IF_INCONSISTENT = 0.1
_FALSE_ALARM_IF_CONSISTENT = 1e-4


def without_bad_data(
    solve: Callable[[Complexes | Floats], Fit],
    normalised_residuals: Callable[[], Floats],
    reading: Complexes | Floats,
    most: int,
) -> tuple[Fit, Ints]:
    """Solve, drop the worst reading and solve again, until the rest agree or `most` are gone.

    Gives the last fit and the indices dropped. `normalised_residuals` describes the latest `solve`,
    and may be shorter than `reading`: what lies past its end is never dropped.

    Readings that only check one another have equal normalised residuals, and nothing tells which
    is wrong. They all go, which leaves their buses unknown instead of wrong half the time.
    """
    reading, rejected = np.array(reading), np.empty(0, dtype=np.int64)
    while True:
        fit = solve(reading)
        if fit.freedom <= 0 or len(rejected) >= most:
            return fit, rejected
        normalised = normalised_residuals()
        largest = normalised.max(initial=0.0)
        if not largest > _limit(fit):
            return fit, rejected
        worst = np.flatnonzero(normalised**2 >= largest**2 * (1 - 1e-6) - 0.01)
        reading[worst] = np.nan
        rejected = np.concatenate([rejected, worst])


def _limit(fit: Fit) -> float:
    chance = _FALSE_ALARM_IF_CONSISTENT if fit.consistent else _FALSE_ALARM_IF_INCONSISTENT
    return max(3.0, -NormalDist().inv_cdf(chance / (2 * fit.readings)))
