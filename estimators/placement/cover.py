"""A placement as a covering problem: yes-or-no choices, and rows that some of them must satisfy.

There is a choice for each site. A site with more branches than channels has one for each of its
currents too. Each blind spot gives a row: the choices that would see into it.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations
from math import comb, lcm

from estimators.placement.blind_spots import BlindSpot
from estimators.placement.requirement import Graph, Pmus, Requirement


@dataclass(frozen=True)
class Choice:
    site: int
    branches: tuple[int, ...]  # the currents that come with it
    sori: int  # what it adds to the index
    nsori: int  # the same, in units of 1 / `Cover.nsori_scale`
    after: int | None = None  # the choice without which this one cannot be made


class Cover:
    def __init__(self, graph: Graph, requirement: Requirement) -> None:
        self.graph, self.requirement = graph, requirement
        self.nsori_scale = lcm(*(len(each) + 1 for each in graph.circuits))
        self.choices: list[Choice] = []
        self.pmu: dict[int, int] = {}  # each site's own choice, in the order of bus numbers
        self.currents: dict[int, list[int]] = {}  # its other choices, if channels are short
        self.rows: dict[tuple[frozenset[int], int], BlindSpot] = {}
        """Keyed by the choices, and by how many different PMUs among them are needed."""
        self._into: list[list[tuple[int, int | None]]] = [[] for _ in graph.circuits]
        for site in sorted(graph.live, key=graph.network.bus.__getitem__):
            if site not in requirement.forbidden:
                self._add_site(site)

    def add(self, spots: Iterable[BlindSpot]) -> None:
        for spot in spots:
            seeing = {
                choice
                for bus in spot.buses
                for choice, branch in self._into[bus]
                if branch is None or branch != spot.outage
            }
            # Where a PMU sees the spot by its voltage, its currents add nothing.
            row = frozenset(
                each for each in seeing if each == self._own(each) or self._own(each) not in seeing
            )
            twice = self.requirement.pmu_loss and spot.outage is None
            self.rows.setdefault((row, 1 + twice), spot)
            # A sum of choices would take two currents of one PMU for two PMUs.
            for own, count in Counter(map(self._own, sorted(row))).items() if twice else ():
                if count > 1:
                    others = frozenset(each for each in row if self._own(each) != own)
                    self.rows.setdefault((others, 1), spot)

    def ways(self, site: int) -> int:
        """How many sets `options` has to look through."""
        currents = self.currents.get(site)
        return comb(len(currents), self.requirement.channels or 0) if currents else 1

    def options(self, site: int) -> list[tuple[int, ...]]:
        """Each way to equip a site that leaves no channel idle, as choices."""
        own = self.pmu[site]
        if site not in self.currents:
            return [(own,)]
        sets = combinations(self.currents[site], self.requirement.channels or 0)
        options = ((own, *each) for each in sets)
        return [
            option
            for option in options
            if all(self.choices[each].after in option for each in option[1:])
        ]

    def pmus(self, chosen: Iterable[int]) -> Pmus:
        pmus: Pmus = {}
        for choice in (self.choices[each] for each in sorted(chosen)):
            pmus[choice.site] = pmus.get(choice.site, ()) + choice.branches
        return pmus

    def _own(self, choice: int) -> int:
        return self.pmu[self.choices[choice].site]

    def _add_site(self, site: int) -> None:
        circuits, limit = self.graph.circuits[site], self.requirement.channels
        every = self.graph.branches_at(site)
        # A second circuit to a neighbour is of use only if the first may fail, and a third never.
        useful = [lines[: 1 + self.requirement.line_outage] for lines in circuits.values()]
        if limit is None or len(every) <= limit:
            self.pmu[site] = self._add_choice(site, every, [site, *circuits])
        elif sum(map(len, useful)) <= limit:
            branches = tuple(sorted(each for lines in useful for each in lines))
            self.pmu[site] = self._add_choice(site, branches, [site, *circuits])
        else:
            own = self.pmu[site] = self._add_choice(site, (), [site])
            for far, (first, *second) in zip(circuits, useful, strict=True) if limit else ():
                made = [self._add_choice(site, (first,), [far], own)]
                made += [self._add_choice(site, (each,), [], made[0]) for each in second]
                self.currents.setdefault(site, []).extend(made)
        self._into[site].append((self.pmu[site], None))

    def _add_choice(
        self, site: int, branches: tuple[int, ...], seen: list[int], after: int | None = None
    ) -> int:
        nsori = sum(self.nsori_scale // (len(self.graph.circuits[bus]) + 1) for bus in seen)
        for branch in branches:
            self._into[self.graph.far_end(branch, site)].append((len(self.choices), branch))
        self.choices.append(Choice(site, branches, len(seen), nsori, after))
        return len(self.choices) - 1
