"""Where to draw each bus, since cases carry no coordinates.

The drawing makes the distance between two buses follow the number of branches between them, by
stress majorisation from a classical scaling. On a large grid only a bus's near neighbours and a
spread of pivot buses pull on it, so that the work grows with the buses and not with their pairs.
"""

import numpy as np
from scipy.sparse import csr_array, eye_array
from scipy.sparse.csgraph import shortest_path

from gridcore.arrays import Complexes, Floats, Ints
from gridcore.network import Network

_PIVOTS = 120
_MOST_ROUNDS = 400
_LEAST_ROUNDS = 30
_MOST_TO_PART = 400
_CLEARANCE = 0.7
_WORK = 4e7  # pivot-bus pairs, over all rounds


def bus_positions(network: Network) -> Floats:
    """(n, 2) x and y, the same on every call. A branch is about 1 long; x is the longer side."""
    if len(network) < 3:
        return np.column_stack([np.arange(len(network)), np.zeros(len(network))])
    ends = network.branches.from_bus, network.branches.to_bus
    joined = csr_array((np.ones(len(ends[0])), ends), shape=(len(network), len(network)))
    graph = csr_array((joined + joined.T) > 0).astype(float)
    pivots, hops = _pivots(graph)
    point = _relaxed(_scaled(hops), graph, pivots, hops)
    if len(point) <= _MOST_TO_PART:
        point = _parted(point)
    point -= point.mean()
    point *= np.exp(-0.5j * np.angle((point**2).sum()))
    return np.column_stack([point.real, point.imag]).astype(float)


def branch_lines(network: Network, positions: Floats, which: Ints | None = None) -> Floats:
    """(3·branches, 2) both ends of each branch and then NaN, to be drawn as one broken line."""
    chosen = slice(None) if which is None else which
    ends = network.branches.from_bus, network.branches.to_bus
    start, end = (positions[bus[chosen]] for bus in ends)
    return np.stack([start, end, np.full_like(start, np.nan)], axis=1).reshape(-1, 2)


def _pivots(graph: csr_array) -> tuple[Ints, Floats]:
    """Buses that are each as far as can be from those before, and the hops from them to all."""
    pivots, rows, nearest = [], [], np.full(graph.shape[0], np.inf)
    for _ in range(min(_PIVOTS, graph.shape[0])):
        pivots.append(int(nearest.argmax()))
        rows.append(shortest_path(graph, unweighted=True, indices=pivots[-1]))
        nearest = np.minimum(nearest, rows[-1])
    hops = np.array(rows)
    apart = np.isinf(hops)
    hops[apart] = hops[~apart].max() / 2 + 2
    return np.array(pivots), hops


def _scaled(hops: Floats) -> Complexes:
    """Classical scaling on the pivots' distances. Points are complex: x + jy."""
    centred = hops**2 - (hops**2).mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    axes = np.linalg.eigh(centred @ centred.T)[1][:, :-3:-1].T @ centred
    axes *= np.where((axes**3).sum(axis=1, keepdims=True) < 0, -1, 1)
    point = axes[0] + 1j * axes[1]
    point *= hops.max() / 2 / np.abs(point).max()
    # Buses with the same neighbours start at one point, and nothing would part them.
    return point + 0.1 * np.exp(2.4j * np.arange(len(point)))


def _relaxed(point: Complexes, graph: csr_array, pivots: Ints, hops: Floats) -> Complexes:
    buses = len(point)
    step = graph + eye_array(buses)
    near, far = (step @ step).nonzero()
    near, far = near[near != far], far[near != far]
    length = np.where(graph[near, far] > 0, 1.0, 2.0) if len(near) else np.empty(0)
    near_weight = length**-2
    # A pivot pulls for all the buses that are nearest to it, once it is far enough to stand in.
    region = np.bincount(hops.argmin(axis=0), minlength=len(pivots))[:, None]
    hops = hops.astype(np.float32)
    weight = np.where(hops > 2, np.minimum(region, hops**2) / np.maximum(hops, 1) ** 2, 0)
    weight = weight.astype(np.float32)
    total = np.maximum(weight.sum(axis=0) + np.bincount(near, near_weight, buses), 1e-9)
    for _ in range(int(np.clip(_WORK / hops.size, _LEAST_ROUNDS, _MOST_ROUNDS))):
        single = point.astype(np.complex64)
        pull = _pull(single[pivots, None] - single, hops, weight).sum(axis=0)
        local = _pull(point[far] - point[near], length, near_weight)
        pull = pull + np.bincount(near, local.real, buses)
        point = point + 0.9 * (pull + 1j * np.bincount(near, local.imag, buses)) / total
    return point


def _parted(point: Complexes) -> Complexes:
    """Push apart buses that would hide each other."""
    for _ in range(_LEAST_ROUNDS):
        towards = point[:, None] - point
        point = point + _pull(towards, _CLEARANCE, 0.3 * (np.abs(towards) < _CLEARANCE)).sum(axis=0)
    return point


def _pull(towards: Complexes, length: Floats | float, weight: Floats) -> Complexes:
    return towards * (weight * (1 - length / np.maximum(np.abs(towards), 1e-6)))
