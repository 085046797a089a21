"""The covering problem as an integer programme, for HiGHS."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from time import monotonic

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array, eye_array, hstack

from estimators.placement.blind_spots import BlindSpot
from estimators.placement.cover import Cover
from gridcore.arrays import Floats

Limit = tuple[dict[int, float], float]
"""Coefficients by choice, and the least that their sum may be."""

_MOST_NODES = 2000  # a limit on time would let the count depend on the machine
_INFEASIBLE = 2


@dataclass(frozen=True)
class Optimum:
    chosen: frozenset[int]
    bound: float  # no solution costs less
    is_proved: bool


GAVE_UP = Optimum(frozenset(), -np.inf, False)
"""No solution was found, nor a proof that there is none."""


def minimise(
    cover: Cover, cost: Floats, limits: Sequence[Limit] = (), deadline: float = np.inf
) -> Optimum | None:
    """The cheapest choices that satisfy the rows found so far, or None if there are none.

    What is unproved at the `deadline`, a `monotonic` time, is dropped: it depends on the machine.
    """
    if (seconds := deadline - monotonic()) <= 0:
        return GAVE_UP
    optimum = _solve(cover, cost, *_constraints(cover, limits), seconds)
    return GAVE_UP if optimum and not optimum.is_proved and monotonic() >= deadline else optimum


def unmet(cover: Cover) -> list[BlindSpot]:
    """The spots that stay blind when as few as possible do."""
    matrix, least = _constraints(cover, ())
    rows, choices = len(cover.rows), len(cover.choices)
    excuses = 2 * eye_array(len(least), rows)
    cost = np.concatenate([np.zeros(choices), np.ones(rows)])
    optimum = _solve(cover, cost, hstack([matrix, excuses], format="csr"), least)
    assert optimum is not None
    return [spot for row, spot in enumerate(cover.rows.values(), choices) if row in optimum.chosen]


def _constraints(cover: Cover, limits: Iterable[Limit]) -> tuple[csr_array, Floats]:
    rows: list[Limit] = [(dict.fromkeys(sorted(row), 1.0), needed) for row, needed in cover.rows]
    for site, currents in cover.currents.items():
        channels = float(cover.requirement.channels or 0)
        rows.append(({cover.pmu[site]: channels, **dict.fromkeys(currents, -1.0)}, 0))
    for index, choice in enumerate(cover.choices):
        if choice.after is not None:
            rows.append(({choice.after: 1.0, index: -1.0}, 0))
    rows += limits
    values = [value for row, _ in rows for value in row.values()]
    columns = np.array([choice for row, _ in rows for choice in row], dtype=np.int32)
    starts = np.cumsum([0, *(len(row) for row, _ in rows)], dtype=np.int32)
    matrix = csr_array((values, columns, starts), shape=(len(rows), len(cover.choices)))
    return matrix, np.array([least for _, least in rows], dtype=float)


def _solve(
    cover: Cover, cost: Floats, matrix: csr_array, least: Floats, seconds: float = np.inf
) -> Optimum | None:
    lowest = np.zeros(len(cost))
    lowest[[cover.pmu[site] for site in cover.requirement.existing]] = 1
    result = milp(
        cost,
        integrality=np.ones(len(cost)),
        bounds=Bounds(lowest, 1),
        constraints=LinearConstraint(matrix, least, np.inf) if len(least) else None,
        options={"mip_rel_gap": 0, "node_limit": _MOST_NODES, "time_limit": seconds},
    )
    if result.status == _INFEASIBLE:
        return None
    if result.x is None:
        return GAVE_UP
    chosen = frozenset(np.flatnonzero(result.x > 0.5).tolist())
    return Optimum(chosen, result.mip_dual_bound, bool(result.success))
