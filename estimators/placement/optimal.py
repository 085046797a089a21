"""The fewest PMUs that meet a requirement, ranked by Chejarla's (2021) indices.

    BOI    the number of PMUs that see a bus        SORI    the sum of BOI
    NBOI   BOI / (its neighbours + 1)               NSORI   the sum of NBOI

HiGHS finds how few will do. Placements of that size are ranked by SORI, then by NSORI, and then
the one with the lower bus numbers comes first.
"""

from dataclasses import dataclass, replace
from math import ceil
from time import monotonic

import numpy as np

from estimators.placement import programme
from estimators.placement.blind_spots import Inspector
from estimators.placement.cover import Cover
from estimators.placement.impossible import why_impossible
from estimators.placement.programme import Limit, Optimum
from estimators.placement.ranking import Budget, ranked
from estimators.placement.requirement import Graph, Pmus, Requirement
from gridcore.arrays import Floats, Ints
from gridcore.errors import InputError, RunError
from gridcore.network import Network

_RANKING_STEPS = 15_000_000  # some seconds
_MOST_ONE_BY_ONE = 10


@dataclass(frozen=True, eq=False)
class Placement:
    pmus: Pmus  # in the order of bus numbers
    sori: int
    nsori: float


@dataclass(frozen=True, eq=False)
class Optima:
    placements: list[Placement]  # best first, and all of one size
    at_least: int  # no fewer PMUs will do; below that size only if the proof was given up
    is_ranked: bool  # it is proved that no placement left out ranks higher
    is_complete: bool  # it is proved that none is left out


def optimal_placements(
    network: Network, requirement: Requirement, most: int = 1, ranking_seconds: float = np.inf
) -> Optima:
    """The best `most` placements with the fewest PMUs. To learn if there are more, ask for more.

    `ranking_seconds` bounds the ranking by HiGHS, on a grid that is too meshed to rank at once.
    The count never depends on it.
    """
    search = _Search(Graph(network), requirement)
    if not search.cover.choices:
        raise InputError("every bus is forbidden, so there is no site for a PMU.")
    fewest = search.minimise(search.count)
    if fewest is None:
        raise InputError(why_impossible(search.cover))
    if fewest is programme.GAVE_UP:
        raise RunError("HiGHS found no placement, and could not show that there is none.")
    found, is_whole = search.all_at_once(most)
    if not (found or fewest.is_proved):
        return Optima([search.placement(fewest.chosen)], ceil(fewest.bound - 1e-6), False, False)

    size, is_ranked = len(search.cover.pmus(found[0] if found else fewest.chosen)), True
    deadline = monotonic() + ranking_seconds
    for _ in range(0 if is_whole else min(most - len(found), _MOST_ONE_BY_ONE)):
        following = search.next_best(size, found, deadline)
        if following is None:
            is_whole = True
            break
        if not following.is_proved:
            is_ranked = bool(found)
            found = found or [following.chosen or fewest.chosen]
            break
        found.append(following.chosen)
    placements = sorted(
        map(search.placement, found),
        key=lambda each: (-each.sori, -each.nsori, network.bus[list(each.pmus)].tolist()),
    )
    return Optima(placements, size, is_ranked, is_whole and len(found) < most)


def observability_index(graph: Graph, pmus: Pmus) -> tuple[Ints, Floats]:
    """(n,) BOI and NBOI."""
    index = np.zeros(len(graph.circuits), dtype=np.int64)
    for site, branches in pmus.items():
        index[list(graph.seen_from(site, branches))] += 1
    return index, index / [len(each) + 1 for each in graph.circuits]


class _Search:
    """Each solver works on the blind spots known so far, until its answer runs into no new one."""

    def __init__(self, graph: Graph, requirement: Requirement) -> None:
        self.cover, self._inspector = Cover(graph, requirement), Inspector(graph, requirement)
        self.cover.add(self._inspector.first_spots())
        self._passed: set[frozenset[int]] = set()
        choices = self.cover.choices
        self.count = np.array([each.after is None for each in choices], dtype=float)
        self._sori = np.array([each.sori for each in choices], dtype=float)
        self._nsori = np.array([each.nsori / self.cover.nsori_scale for each in choices])

    def minimise(
        self, cost: Floats, limits: tuple[Limit, ...] = (), deadline: float = np.inf
    ) -> Optimum | None:
        while True:
            optimum = programme.minimise(self.cover, cost, limits, deadline)
            if optimum is None or optimum is programme.GAVE_UP or self._passes(optimum.chosen):
                return optimum

    def all_at_once(self, most: int) -> tuple[list[frozenset[int]], bool]:
        budget = Budget(_RANKING_STEPS)
        while True:
            found, is_whole = ranked(self.cover, most, budget)
            if all([self._passes(chosen) for chosen in found]):  # noqa: C419
                return found, is_whole

    def next_best(
        self, size: int, earlier: list[frozenset[int]], deadline: float
    ) -> Optimum | None:
        """For grids that are too meshed for `all_at_once`."""
        limits: tuple[Limit, ...] = ((dict(enumerate(-self.count)), -size),)
        for chosen in earlier:
            limits += (({each: -1.0 for each in sorted(chosen) if self.count[each]}, 1 - size),)
        first = self.minimise(-self._sori, limits, deadline)
        if first is None or not first.is_proved:
            return first
        limits += ((dict(enumerate(self._sori)), self._sori[list(first.chosen)].sum()),)
        second = self.minimise(-self._nsori, limits, deadline)
        return replace(first, is_proved=False) if second is programme.GAVE_UP else second

    def placement(self, chosen: frozenset[int]) -> Placement:
        choices = [self.cover.choices[each] for each in chosen]
        nsori = sum(each.nsori for each in choices) / self.cover.nsori_scale
        return Placement(self.cover.pmus(chosen), sum(each.sori for each in choices), nsori)

    def _passes(self, chosen: frozenset[int]) -> bool:
        if self._inspector.knows_all or chosen in self._passed:
            return True
        spots = self._inspector.blind_spots(self.cover.pmus(chosen))
        self.cover.add(spots)
        if not spots:
            self._passed.add(chosen)
        return not spots
