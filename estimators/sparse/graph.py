"""The kernels that settle observability by merging buses into groups.

Node 0 is the datum and node k + 1 is bus k. `near` and `far` are the nodes that a row of one or two
entries joins. Both are 0 for any other row.
"""

from typing import Any

import numpy as np

from estimators.sparse.compiled import kernel
from gridcore.arrays import Bools, Ints

_WORD = 2**63 - 1  # a mask, so that products wrap also when Numba is switched off


@kernel
def _root(parent: Ints, node: Any) -> Any:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


@kernel
def merge(
    near: Ints, far: Ints, longer: Ints, row_start: Ints, bus: Ints, used: Bools, size: int
) -> tuple[Ints, int]:
    """Each bus's group, and how many of the `longer` rows still touch three groups or more."""
    parent = np.empty(size + 1, np.int64)
    for node in range(size + 1):
        parent[node] = node
    for row in range(len(used)):
        parent[near[row] * (used[row] & (far[row] == 0))] = 0
    for row in range(len(used)):
        if parent[near[row]] != parent[far[row]] and used[row]:
            one, other = _root(parent, np.int64(near[row])), _root(parent, np.int64(far[row]))
            parent[max(one, other)] = min(one, other)
    waiting, left = np.empty(len(longer), np.int64), 0
    for row in longer:
        waiting[left] = row
        left += used[row]
    merged = True
    while merged and left:
        rows, left, merged = left, 0, False
        for index in range(rows):
            row = waiting[index]
            one = other = _root(parent, bus[row_start[row]] + 1)
            for entry in range(row_start[row] + 1, row_start[row + 1]):
                found = _root(parent, bus[entry] + 1)
                if other == one:
                    other = found
                elif found != one and found != other:
                    waiting[left], other = row, one
                    left += 1
                    break
            if other != one:
                parent[max(one, other)], merged = min(one, other), True
    for node in range(size + 1):
        parent[node] = parent[parent[node]]  # a parent always comes before its child
    return parent[1:], left


@kernel
def within(row_start: Ints, bus: Ints, used: Bools, buses: Bools) -> Bools:
    inside = np.empty(len(used), np.bool_)
    for row in range(len(used)):
        verdict = used[row] and row_start[row + 1] > row_start[row]
        for entry in range(row_start[row], row_start[row + 1]):
            verdict &= buses[bus[entry]]
        inside[row] = verdict
    return inside


@kernel
def bridges(near: Ints, far: Ints, used: Bools, size: int) -> tuple[Bools, int]:
    """The rows that lie on no cycle, and how many there are.

    Each edge outside a spanning forest marks both its ends with a random word. Folding the forest
    up from its leaves cancels the words, and a tree edge that carries none is a bridge.
    """
    # Two neighbours that are both tied to the datum close a cycle, and become part of it. With
    # many PMUs, that leaves little else to do.
    tied, node_of = np.zeros(size + 1, np.bool_), np.empty(size + 1, np.uint32)
    parent, word = np.empty(size + 1, np.int64), np.zeros(size + 1, np.int64)
    for node in range(size + 1):
        parent[node] = node_of[node] = node
    for row in range(len(used)):
        tied[near[row] * (used[row] & (far[row] == 0))] = True
    tied[0] = False
    for row in range(len(used)):
        closes = used[row] & tied[near[row]] & tied[far[row]]
        node_of[near[row] * closes] = node_of[far[row] * closes] = 0

    degree, tree_row = np.zeros(size + 1, np.int64), np.zeros(size + 1, np.int64)
    for row in range(len(used)):
        start, end = np.int64(node_of[near[row]]), np.int64(node_of[far[row]])
        if start == end or not used[row]:
            continue
        one, other = _root(parent, start), _root(parent, end)
        if one == other:
            mark = (row + 1) * 6364136223846793005 & _WORD
            mark = (mark ^ (mark >> 29)) * 2862933555777941757 & _WORD
            word[start] ^= mark
            word[end] ^= mark
        else:
            parent[max(one, other)] = min(one, other)
            for tip in (start, end):
                degree[tip] += 1
                tree_row[tip] ^= row
    bridge, count = np.zeros(len(used), np.bool_), 0
    for leaf in range(size, 0, -1):
        tip = np.int64(leaf)
        while tip > 0 and degree[tip] == 1:
            row = tree_row[tip]
            beyond = np.int64(node_of[near[row]]) + np.int64(node_of[far[row]]) - tip
            bridge[row] = word[tip] == 0
            count += bridge[row]
            word[beyond] ^= word[tip]
            tree_row[beyond] ^= row
            degree[tip], degree[beyond] = 0, degree[beyond] - 1
            tip = beyond
    return bridge, count
