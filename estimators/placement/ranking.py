"""The best so many solutions of a covering problem, exactly and all at once.

Sites are merged into ever larger regions. All that the rest of the grid needs to know of a region
is which of their shared rows it satisfies, so for each such state only the best ways to reach it
are kept. Grids are nearly trees, and a region shares few rows. The solutions are then drawn from
the merges in order, however many there are.

A solution's score is one long integer. From the top, its fields are: minus the number of PMUs,
SORI, NSORI, a bit for each site, and a bit for each choice. So scores add, compare as the ranking
does, break ties towards low bus numbers, and spell out their solution.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from heapq import heapify, heappop, heappush
from operator import and_, or_

import numpy as np

from estimators.placement.cover import Cover
from estimators.placement.derivations import Node, best_scores


class OutOfSteps(Exception):
    """The regions share too many rows for this method."""


@dataclass
class Budget:
    """Counted in steps and not in seconds, so that no answer depends on the machine."""

    steps: int

    def spend(self, steps: int) -> None:
        self.steps -= steps
        if self.steps < 0:
            raise OutOfSteps


@dataclass(eq=False)
class _Region:
    rows: set[int]  # that it shares with other regions, and that may yet go unsatisfied
    ways: dict[int, Node]  # by state: a bit for each row that one PMU sees, and the next for two


def ranked(cover: Cover, most: int, budget: Budget) -> tuple[list[frozenset[int]], bool]:
    """The best solutions with the fewest PMUs, and whether none is missing short of `most`.

    Where the first indices alone leave enough solutions tied, the rest need not be kept.
    """
    scores = _Scores(cover)
    found: list[int] = []
    is_whole = True
    for tie in scores.ties[0 if most == 1 else 1 :]:
        try:
            root = _Merger(cover, scores, tie, budget).root()
        except OutOfSteps:
            is_whole = False
            break
        found = best_scores(root, most, scores.sites)
        if len(found) == most:
            break
    return [scores.chosen(score) for score in found], is_whole


class _Scores:
    def __init__(self, cover: Cover) -> None:
        choices = cover.choices
        self._size = len(choices)
        # Where each choice is a site, the sites' bits say it all.
        site_shift = self._size if cover.currents else 0
        nsori_shift = site_shift + self._size
        sori_shift = nsori_shift + sum(each.nsori for each in choices).bit_length()
        count_shift = sori_shift + sum(each.sori for each in choices).bit_length()
        self.ties = [0, nsori_shift, sori_shift, count_shift]
        """Scores count as tied if they differ only below one of these bits."""
        self.sites = (1 << nsori_shift) - (1 << site_shift)
        self.of = []
        for index, choice in enumerate(choices):
            bit = 1 << self._size - 1 - index
            score = (choice.sori << sori_shift) + (choice.nsori << nsori_shift) + bit
            if choice.after is None:
                score = (score | bit << site_shift) - (1 << count_shift)
            self.of.append(score)

    def chosen(self, score: int) -> frozenset[int]:
        bits = f"{score & (1 << self._size) - 1:0{self._size}b}".encode()
        return frozenset(np.flatnonzero(np.frombuffer(bits, np.uint8) == ord("1")).tolist())


class _Merger:
    def __init__(self, cover: Cover, scores: _Scores, tie: int, budget: Budget) -> None:
        self._tie, self._budget = tie, budget
        self._holders: dict[int, list[_Region]] = {}
        self._finished: list[Node] = []
        self._bit, self._full, self._twice = [], [], 0
        rows_of: list[list[int]] = [[] for _ in cover.choices]
        place = 0
        for row, (choices, needed) in enumerate(cover.rows):
            self._bit.append(1 << place)
            self._full.append((1 << needed) - 1 << place)
            self._twice |= needed - 1 << place
            place += needed
            for choice in choices:
                rows_of[choice].append(row)

        regions = []
        for site, own in cover.pmu.items():
            budget.spend(20 * cover.ways(site))
            ways = [] if site in cover.requirement.existing else [(0, Node(0))]
            for option in cover.options(site):
                state = reduce(or_, (self._bit[row] for each in option for row in rows_of[each]), 0)
                ways.append((state, Node(sum(scores.of[each] for each in option))))
            rows = {row for each in (own, *cover.currents.get(site, ())) for row in rows_of[each]}
            regions.append((_Region(rows, {}), ways))
            for row in rows:
                self._holders.setdefault(row, []).append(regions[-1][0])
        for region, ways in regions:
            self._settle(region, ways, [(0, Node(0))])

    def root(self) -> Node:
        """Always close the row whose regions together share the fewest others."""
        queue = [(self._width(row), row) for row in self._holders]
        heapify(queue)
        while queue:
            width, row = heappop(queue)
            if row not in self._holders:
                continue
            if self._width(row) > width:
                heappush(queue, (self._width(row), row))
                continue
            touched: set[int] = set()
            while row in self._holders:
                first, second = sorted(self._holders[row], key=lambda each: len(each.ways))[:2]
                touched |= self._merge(first, second)
            for each in sorted(touched & self._holders.keys()):
                heappush(queue, (self._width(each), each))
        nodes = self._finished
        while len(nodes) > 1:
            left, right, *nodes = nodes
            nodes.append(Node(left.score + right.score, [(left, right)]))
        return nodes[0]

    def _width(self, row: int) -> int:
        return len(set().union(*(region.rows for region in self._holders[row])))

    def _merge(self, first: _Region, second: _Region) -> set[int]:
        rows = first.rows | second.rows
        merged = _Region(set(rows), {})
        for row in rows:
            others = [each for each in self._holders[row] if each not in (first, second)]
            self._holders[row] = [*others, merged]
        self._budget.spend(3 * len(first.ways) * len(second.ways))
        self._settle(merged, first.ways.items(), list(second.ways.items()))
        return rows

    def _settle(
        self, region: _Region, first: Iterable[tuple[int, Node]], second: list[tuple[int, Node]]
    ) -> None:
        """Give the region the best combinations of two lists of ways, and close finished rows."""
        closed = {row for row in region.rows if len(self._holders[row]) == 1}
        needed = sum(self._full[row] for row in closed)
        shared = sum(self._full[row] for row in region.rows - closed)
        tie, twice = self._tie, self._twice
        ways: dict[int, Node] = {}
        for left_state, left in first:
            for right_state, right in second:
                state = left_state | right_state
                if twice:
                    state |= (left_state & right_state & twice) << 1
                if state & needed != needed:
                    continue
                state &= shared
                score, best = left.score + right.score, ways.get(state)
                if best is None or score >> tie > best.score >> tie:
                    ways[state] = Node(score, [(left, right)])
                elif score >> tie == best.score >> tie:
                    best.merges.append((left, right))
                    best.score = max(best.score, score)
        region.ways = self._undominated(ways)

        always = reduce(and_, region.ways, shared)
        closed |= {row for row in region.rows if always & self._full[row] == self._full[row]}
        for row in sorted(closed):
            for holder in self._holders.pop(row):
                holder.rows.discard(row)
                if not holder.rows and holder.ways and holder is not region:
                    self._settle(holder, holder.ways.items(), [(0, Node(0))])
        if not region.rows:
            if len(region.ways) > 1:
                self._settle(region, region.ways.items(), [(0, Node(0))])
            else:
                self._finished += region.ways.values()

    def _undominated(self, ways: dict[int, Node]) -> dict[int, Node]:
        """Without the states that a better one makes needless by satisfying as much."""
        kept: dict[int, Node] = {}
        better: list[int] = []
        tied: list[int] = []
        level = None
        for state, node in sorted(ways.items(), key=lambda each: -each[1].score):
            if node.score >> self._tie != level:
                level, tied, better = node.score >> self._tie, [], better + tied
            self._budget.spend(len(better) // 4)
            if state not in map(state.__and__, better):
                kept[state] = node
                tied.append(state)
        return kept
