"""What a placement must achieve, and the grid as a graph of what can see what."""

from dataclasses import dataclass
from functools import cached_property

from estimators.sparse import dead_buses
from gridcore.network import Network

Pmus = dict[int, tuple[int, ...]]
"""For the position of each PMU, the branches whose currents it measures."""


def current_names(network: Network, pmus: Pmus) -> list[str]:
    return [f"I:{network.branch_name(each, site)}" for site in pmus for each in pmus[site]]


@dataclass(frozen=True)
class Requirement:
    """Every live bus is to be observed, with at most one PMU at a bus. Sets hold positions."""

    pmu_loss: bool = False  # also after the loss of any one PMU
    line_outage: bool = False  # also after the outage of any one circuit
    radial: bool = False  # those outages include the ones that split the grid
    channels: int | None = None  # the most currents that a PMU measures, beside its voltage
    zero_injection: bool = False  # use the balance of currents where nothing is connected
    depth: int = 0  # this many adjoining buses may stay unobserved
    existing: frozenset[int] = frozenset()  # must have a PMU
    forbidden: frozenset[int] = frozenset()  # must have none
    given: frozenset[int] = frozenset()  # observed by other means, which never fail


class Graph:
    """The live buses and the closed branches between them."""

    def __init__(self, network: Network) -> None:
        self.network = network
        dead = dead_buses(network)
        self.live = [bus for bus in range(len(network)) if not dead[bus]]
        self.circuits: list[dict[int, list[int]]] = [{} for _ in network.bus]
        """For each bus, its neighbours and the parallel branches that lead to each."""
        self.ends: dict[int, tuple[int, int]] = {}
        for bus in self.live:
            for branch in network.branches_at[bus]:
                far = network.far_end(branch, bus)
                if network.branches.closed[branch] and far != bus:
                    self.circuits[bus].setdefault(far, []).append(branch)
                    self.ends[branch] = far, bus

    def far_end(self, branch: int, near: int) -> int:
        return sum(self.ends[branch]) - near

    def branches_at(self, bus: int) -> tuple[int, ...]:
        return tuple(sorted(each for lines in self.circuits[bus].values() for each in lines))

    def seen_from(self, site: int, branches: tuple[int, ...]) -> set[int]:
        """The buses that one PMU observes by itself."""
        return {site, *(self.far_end(branch, site) for branch in branches)}

    @cached_property
    def radial(self) -> frozenset[int]:
        """The branches whose outage would split the grid. A double circuit is not among them."""
        parent: dict[int, int] = {}  # the branch by which a search tree reaches each bus
        level: dict[int, int] = {}
        for root in self.live:
            queue = [] if root in level else [root]
            level.setdefault(root, 0)
            for bus in queue:
                for far, branches in self.circuits[bus].items():
                    if far not in level:
                        level[far], parent[far] = level[bus] + 1, branches[0]
                        queue.append(far)
        radial = set(parent.values())
        for chord in self.ends.keys() - radial:
            near, far = self.ends[chord]
            while near != far:
                near, far = (near, far) if level[near] >= level[far] else (far, near)
                radial.discard(parent[near])
                near = self.far_end(parent[near], near)
        return frozenset(radial)
