"""Checks a placement, and says where it fails in a form that rules out all that fail alike.

A blind spot is a set of buses of which some PMU must see at least one. In the plainest case each
bus is one. With zero-injection buses or a depth there are too many to list, so they are found
as trial placements run into them.
"""

from collections import ChainMap
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from estimators.placement.balances import Balances
from estimators.placement.requirement import Graph, Pmus, Requirement

_Free = dict[int, frozenset[int]]
"""For each unobserved bus, a set that can move with it unnoticed."""

_Region = frozenset[frozenset[int]]
"""Clusters of unseen buses."""


class BlindSpot(NamedTuple):
    buses: frozenset[int]
    outage: int | None = None  # the branch that is out


class Inspector:
    def __init__(self, graph: Graph, requirement: Requirement) -> None:
        self._graph, self._requirement = graph, requirement
        passive = graph.network.zero_injection
        used = requirement.zero_injection
        self._balances = Balances(graph, (bus for bus in graph.live if used and passive[bus]))
        self._remembered: dict[tuple[_Region, tuple[int, ...], int | None], _Free] = {}
        self._outages: set[int] = set()
        if requirement.line_outage:
            self._outages = graph.ends.keys() - (() if requirement.radial else graph.radial)
        self.knows_all = not (self._balances.passive or requirement.depth)
        """Whether a placement that sees into the `first_spots` is sure to pass."""

    def first_spots(self) -> list[BlindSpot]:
        """Those that lie within two branches of some bus."""
        graph, given = self._graph, self._requirement.given
        if self.knows_all:
            return self._with_outages(frozenset([bus]) for bus in graph.live if bus not in given)
        found: dict[frozenset[int], None] = {}
        for bus in graph.live:
            near = [bus, *graph.circuits[bus]]
            near += [far for each in near for far in graph.circuits[each]]
            free = self._free([each for each in dict.fromkeys(near) if each not in given])
            found.update(dict.fromkeys(self._too_deep(free, free)))
        return self._with_outages(found)

    def unobserved(self, pmus: Pmus) -> set[int]:
        """The live buses that these PMUs do not determine while nothing has failed."""
        return set(self._free([bus for bus, each in self._sights(pmus).items() if not each]))

    def blind_spots(self, pmus: Pmus) -> list[BlindSpot]:
        """There are none if the PMUs meet the requirement."""
        sights = self._sights(pmus)
        clusters = self._balances.clusters(bus for bus, each in sights.items() if not each)
        free: _Free = {}
        for cluster in dict.fromkeys(clusters.values()):
            free |= self._freed(frozenset([cluster]), (), None)
        spots = self._with_outages(self._too_deep(free, sorted(free)))
        if spots:
            return spots
        for lost, changed, outage in self._failures(pmus, sights):
            near = [*changed, *(each for bus in lost for each in self._balances.partners(bus))]
            region = frozenset(clusters[bus] for bus in near if bus in clusters)
            freed = self._freed(region, tuple(lost), outage if changed else None)
            if freed:
                spots += self._after(freed, free, region, outage)
        return list(dict.fromkeys(spots))

    def _after(
        self, freed: _Free, before: _Free, region: _Region, outage: int | None
    ) -> list[BlindSpot]:
        """The spots once a failure has changed what is free in a region."""
        stale = {bus: frozenset[int]() for cluster in region for bus in cluster}
        found = self._too_deep(ChainMap(freed, stale, before), freed)
        if outage is None:
            return self._with_outages(found)
        return [BlindSpot(buses, outage) for buses in found]

    def _freed(self, region: _Region, lost: tuple[int, ...], outage: int | None) -> _Free:
        """Remembered, since one trial placement is like the last almost everywhere."""
        key = region, lost, outage
        if key not in self._remembered:
            self._remembered[key] = self._free(sorted(set(lost).union(*region)), outage)
        return self._remembered[key]

    def _sights(self, pmus: Pmus) -> dict[int, list[tuple[int, int | None]]]:
        """For each bus that may go unseen, the PMUs that see it and the branch each looks along."""
        sights: dict[int, list[tuple[int, int | None]]] = {bus: [] for bus in self._graph.live}
        for site, branches in pmus.items():
            sights[site].append((site, None))
            for branch in branches:
                sights[self._graph.far_end(branch, site)].append((site, branch))
        return {bus: each for bus, each in sights.items() if bus not in self._requirement.given}

    def _failures(
        self, pmus: Pmus, sights: Mapping[int, list[tuple[int, int | None]]]
    ) -> Iterator[tuple[list[int], tuple[int, ...], int | None]]:
        """For each failure, the buses lost from sight, those whose equations change, the outage."""
        for site, branches in pmus.items() if self._requirement.pmu_loss else ():
            seen = sorted(self._graph.seen_from(site, branches) & sights.keys())
            yield [bus for bus in seen if all(by == site for by, _ in sights[bus])], (), None
        for branch in sorted(self._outages):
            ends = self._graph.ends[branch]
            lost = [bus for bus in ends if [via for _, via in sights.get(bus, ())] == [branch]]
            yield lost, () if self._balances.passive.isdisjoint(ends) else ends, branch

    def _free(self, unseen: list[int], outage: int | None = None) -> _Free:
        free: _Free = {}
        for moving in sorted(self._balances.undetermined(unseen, outage), key=len, reverse=True):
            free.update(dict.fromkeys(moving, moving))
        return free

    def _too_deep(
        self, free: Mapping[int, frozenset[int]], starts: Iterable[int]
    ) -> list[frozenset[int]]:
        """For each start in a group of unobserved buses that is too large, what keeps it so."""
        size, found = self._requirement.depth + 1, []
        for start in starts:
            group = [start]
            for bus in group:
                if len(group) >= size:
                    found.append(frozenset().union(*(free[each] for each in group[:size])))
                    break
                group += [far for far in self._graph.circuits[bus] if free.get(far)]
                group[:] = dict.fromkeys(group)
        return list(dict.fromkeys(found))

    def _with_outages(self, sets: Iterable[frozenset[int]]) -> list[BlindSpot]:
        """A spot of the whole grid is also one during any outage that changes no equation."""
        spots = []
        for buses in sets:
            spots.append(BlindSpot(buses))
            nearby = {each for bus in buses for each in self._graph.branches_at(bus)}
            for branch in sorted(nearby & self._outages):
                if self._balances.passive.isdisjoint(self._graph.ends[branch]):
                    spots.append(BlindSpot(buses, branch))
        return spots
