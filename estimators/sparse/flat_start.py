"""Where Gauss-Newton begins when nothing is known."""

import numpy as np

from estimators.sparse.compiled import kernel
from gridcore.arrays import Complexes, Floats, Ints
from gridcore.network import Network


def flat_start(network: Network) -> Complexes:
    """(n,) voltages of 1 pu, turned by the phase shifters on the way from the reference bus.

    The way follows the shortest branches, so that a shifter in a loop leaves its mismatch on the
    branch where that drives the least current.
    """
    branches = network.branches
    shift = np.angle(branches.tap)
    if not shift[branches.closed].any():
        return np.ones(len(network), dtype=complex)
    order = np.argsort(np.abs(branches.impedance), kind="stable")
    order = order[branches.closed[order]]
    ends = (end[order].astype(np.int64) for end in (branches.from_bus, branches.to_bus))
    angle = _tree_angles(*ends, shift[order], len(network))
    return np.exp(1j * (angle - angle[network.reference]))


@kernel
def _tree_angles(from_bus: Ints, to_bus: Ints, shift: Floats, size: int) -> Floats:
    """Kruskal's tree, in which every bus keeps its angle over that of its parent."""
    parent, members = np.full(size, -1, np.int64), np.full(size, 1, np.int64)
    offset = np.zeros(size)
    for branch in range(len(shift)):
        near, far, gap = from_bus[branch], to_bus[branch], -shift[branch]
        while parent[near] >= 0:
            near, gap = parent[near], gap + offset[near]
        while parent[far] >= 0:
            far, gap = parent[far], gap - offset[far]
        if near != far:
            if members[far] > members[near]:
                near, far, gap = far, near, -gap
            parent[far], offset[far] = near, gap
            members[near] += members[far]
    angle = np.zeros(size)
    for bus in range(size):
        node = bus
        while node >= 0:
            angle[bus] += offset[node]
            node = parent[node]
    return angle
