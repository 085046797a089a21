"""An exhaustive search that shares nothing with the solvers: observability is a matrix's rank."""

from dataclasses import replace
from fractions import Fraction
from functools import cache
from itertools import combinations, product

import networkx
import numpy as np
import pytest
from scipy.linalg import null_space


class Exhaustive:
    def __init__(self, network, requirement):
        self.network, self.requirement = network, requirement
        branches = network.branches
        self.ends = list(zip(branches.from_bus.tolist(), branches.to_bus.tolist(), strict=True))
        self.graph = networkx.Graph(self.ends)
        bridges = {frozenset(each) for each in networkx.bridges(networkx.MultiGraph(self.ends))}
        self.outages = [
            branch
            for branch, ends in enumerate(self.ends)
            if requirement.line_outage and (requirement.radial or frozenset(ends) not in bridges)
        ]
        self._suffices = cache(self._suffices)

    def optima(self):
        """(SORI, NSORI, bus numbers) of every placement with the fewest PMUs, best first."""
        requirement = self.requirement
        sites = sorted(set(self.graph) - requirement.forbidden)
        for size in range(len(sites) + 1):
            found = []
            for chosen in combinations(sites, size):
                if requirement.existing <= set(chosen):
                    wirings = (dict(zip(chosen, w, strict=True)) for w in self._wirings(chosen))
                    indices = [self.indices(pmus) for pmus in wirings if self.passes(pmus)]
                    if indices:
                        found.append((*max(indices), sorted(self.network.bus[list(chosen)])))
            if found:
                return sorted(found, key=lambda each: (-each[0], -each[1], each[2]))
        return []

    def passes(self, pmus):
        states = [(None, None), *((None, branch) for branch in self.outages)]
        states += [(site, None) for site in pmus if self.requirement.pmu_loss]
        return all(self._suffices(self._seen(pmus, *state), state[1]) for state in states)

    def indices(self, pmus):
        seen = [bus for site in pmus for bus in self._seen({site: pmus[site]}, None, None)]
        return len(seen), sum(Fraction(1, self.graph.degree[bus] + 1) for bus in seen)

    def _wirings(self, sites):
        limit = self.requirement.channels
        lines = [self.network.branches_at[site] for site in sites]
        return product(
            *(
                combinations(each, len(each) if limit is None else min(limit, len(each)))
                for each in lines
            )
        )

    def _seen(self, pmus, lost, outage):
        sites = [site for site in pmus if site != lost]
        far = [bus for site in sites for b in pmus[site] if b != outage for bus in self.ends[b]]
        return frozenset(sites + far)

    def _suffices(self, seen, outage):
        size = len(self.network)
        unobserved = set(self.graph) - seen
        if self.requirement.zero_injection and unobserved:
            closed = np.arange(len(self.ends)) != outage
            none = np.zeros(len(closed))
            bare = replace(self.network.branches, closed=closed, from_shunt=none, to_shunt=none)
            admittance = replace(self.network, branches=bare, shunt=np.zeros(size)).admittance
            rows = [np.eye(size)[list(seen)], admittance.toarray()[self.network.zero_injection]]
            moving = np.linalg.norm(null_space(np.vstack(rows), rcond=1e-10), axis=1)
            unobserved = set(np.flatnonzero(moving > 1e-8).tolist())
        groups = networkx.connected_components(self.graph.subgraph(unobserved))
        return max(map(len, groups), default=0) <= self.requirement.depth


@pytest.fixture(scope="session")
def exhaustive():
    return Exhaustive


@pytest.fixture(scope="session")
def random_grid(grid_of):
    """A tree with a few more lines, some of them parallel, and bus numbers in no order."""

    def make(seed, size=8):
        random = np.random.default_rng(seed)
        lines = [(int(random.integers(max(0, bus - 3), bus)), bus) for bus in range(1, size)]
        lines += [
            tuple(random.choice(size, 2, replace=False)) for _ in range(random.integers(1, 4))
        ]
        lines += [lines[random.integers(len(lines))] for _ in range(random.integers(2))]
        passive = random.choice(np.arange(1, size), random.integers(2, size - 2), replace=False)
        # Equal lines make equations that say the same.
        equal = dict.fromkeys(range(len(lines)), 0.01 + 0.1j) if seed % 2 else None
        numbers = 10 * random.permutation(size) + 1
        with np.errstate(all="ignore"):
            return grid_of(lines, seed, impedance=equal, numbers=numbers, passive=passive)[0]

    return make
