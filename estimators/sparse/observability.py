"""What a set of readings determines, decided exactly and whatever the weights and impedances.

A row with one entry ties its bus to the *datum*. A row with several fixes one combination of the
differences between its buses, as a flow or an injection does. What shunts alone would reveal does
not count, since it drowns in noise.

Most of the work is merging groups along rows that touch just two. Injections that only tell
something together are left over. For those, the gain matrix of a network with random admittances
is factorised in integers modulo a prime, where a zero pivot is exactly zero.
"""

from functools import cached_property
from itertools import count
from typing import TYPE_CHECKING

import numpy as np

from estimators.sparse.compiled import kernel
from estimators.sparse.pattern import Pattern
from gridcore.arrays import Bools, Complexes, Ints
from gridcore.network import Network

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_PRIME = 2**31 - 1


class Observability:
    """For the M rows of a matrix over n buses. Entries that are zero count as absent."""

    def __init__(self, matrix: "csr_array") -> None:
        present = matrix.data != 0
        self._size = matrix.shape[1]
        self._row_start = np.concatenate([[0], np.cumsum(present)])[matrix.indptr]
        self._bus = matrix.indices[present].astype(np.uint32)
        self._value: Complexes = matrix.data[present]
        self.entries: Ints = np.diff(self._row_start)  # (M,) how many buses each row touches

    def groups(self, used: Bools) -> Ints:
        """(n,) labels that buses share when the used rows fix their differences: the observable
        islands. Label 0 is for those tied to the datum; any other is 1 + the position of a member.
        """
        group, undecided = _merge(self._row_start, self._bus, used, self._size)
        if undecided < 2:
            return group
        null, _ = self._exact(used)
        _, first, label = np.unique(null, return_index=True, return_inverse=True)
        return np.where(null == 0, 0, first[label] + 1)

    def within(self, used: Bools, buses: Bools) -> Bools:
        """(M,) the used rows that touch some of these buses and no others."""
        return _within(self._row_start, self._bus, used, buses)

    def critical(self, used: Bools) -> Bools:
        """(M,) the used rows that no others can replace. An error in one leaves no residual."""
        if (self.entries[used] <= 2).all():
            return _bridges(self._row_start, self._bus, used, self._size)
        return used & (self._exact(used)[1] == 0) & (self.entries > 0)

    @cached_property
    def _generic(self) -> tuple[Pattern, Ints]:
        """Rows that sum to zero, random but equal wherever the real ones are equal."""
        _, kind = np.unique(np.abs(self._value), return_inverse=True)
        _, kind = np.unique(kind * self._size + self._bus, return_inverse=True)
        value = np.random.default_rng(0).integers(1, _PRIME, len(kind))[kind]
        running = np.concatenate([[0], np.cumsum(value)])
        first, end = self._row_start[:-1][self.entries > 1], self._row_start[1:][self.entries > 1]
        value[first] = (running[first + 1] - running[end]) % _PRIME
        return Pattern.of(self._row_start, self._bus, self._size), value

    def _exact(self, used: Bools) -> tuple[Ints, Ints]:
        """A random vector of H's null space, and the residuals of a fit to random readings."""
        pattern, value = self._generic
        for attempt in count():
            random = np.random.default_rng(attempt)
            weight, residual = random.integers(1, _PRIME, (2, len(used))) * used
            factor = _modular_gain(
                pattern.row_start, pattern.product_slot, value, weight, pattern.below
            )
            if _modular_factorise(pattern.start, pattern.update_slot, factor):
                break
        # Two null vectors side by side, so that no two groups share a label by chance.
        null = random.integers(1, _PRIME, (2, self._size))
        layout = pattern.row_start, pattern.column, pattern.start, pattern.below
        _modular_solve(*layout, value, weight, factor, null, residual)
        return (null[0] * _PRIME + null[1])[pattern.rank], residual


def dead_buses(network: Network) -> Bools:
    """(n,) the buses of islands with no running generator."""
    running = network.machines.bus[network.machines.online]
    fed = np.zeros(len(network), dtype=bool)
    fed[network.island[running if len(network.machines) else network.reference]] = True
    return ~fed[network.island]


@kernel
def _root(parent: Ints, node: int) -> int:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


@kernel
def _merge(row_start: Ints, bus: Ints, used: Bools, size: int) -> tuple[Ints, int]:
    """Group labels, and how many rows still touch three groups or more. Node 0 is the datum."""
    parent, waiting = np.empty(size + 1, np.int64), np.empty(len(used), np.int64)
    for node in range(size + 1):
        parent[node] = node
    left = 0
    for row in range(len(used)):
        length = row_start[row + 1] - row_start[row]
        if used[row] and length == 1:
            parent[bus[row_start[row]] + 1] = 0
        elif used[row] and length > 1:
            waiting[left] = row
            left += 1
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
    group = np.empty(size, np.int64)
    for node in range(size):
        group[node] = _root(parent, node + 1)
    return group, left


@kernel
def _within(row_start: Ints, bus: Ints, used: Bools, buses: Bools) -> Bools:
    inside = np.empty(len(used), np.bool_)
    for row in range(len(used)):
        verdict = used[row] and row_start[row + 1] > row_start[row]
        for entry in range(row_start[row], row_start[row + 1]):
            verdict &= buses[bus[entry]]
        inside[row] = verdict
    return inside


@kernel
def _bridges(row_start: Ints, bus: Ints, used: Bools, size: int) -> Bools:
    """Rows of one or two entries are edges, and the critical ones lie on no cycle.

    Each edge outside a spanning forest marks both its ends with a random word. Folding the forest
    up from its leaves cancels the words, and a tree edge that carries none is a bridge.
    """
    parent, word = np.empty(size + 1, np.int64), np.zeros(size + 1, np.int64)
    degree, tree_row = np.zeros(size + 1, np.int64), np.zeros(size + 1, np.int64)
    for node in range(size + 1):
        parent[node] = node
    for row in range(len(used)):
        first, end = row_start[row], row_start[row + 1]
        if not used[row] or first == end:
            continue
        near, far = bus[first] + 1, bus[first + 1] + 1 if end - first > 1 else 0
        one, other = _root(parent, near), _root(parent, far)
        if one == other:
            mark = (row + 1) * 6364136223846793005
            mark = (mark ^ (mark >> 29)) * 2862933555777941757
            word[near] ^= mark
            word[far] ^= mark
        else:
            parent[max(one, other)] = min(one, other)
            for node in (near, far):
                degree[node] += 1
                tree_row[node] ^= row
    bridge = np.zeros(len(used), np.bool_)
    for leaf in range(size, 0, -1):
        node = leaf
        while node > 0 and degree[node] == 1:
            row = tree_row[node]
            first, end = row_start[row], row_start[row + 1]
            beyond = bus[first] + bus[first + 1] + 2 - node if end - first > 1 else 0
            bridge[row] = word[node] == 0
            word[beyond] ^= word[node]
            tree_row[beyond] ^= row
            degree[node], degree[beyond] = 0, degree[beyond] - 1
            node = np.int64(beyond)
    return bridge


@kernel
def _modular_gain(
    row_start: Ints, product_slot: Ints, value: Ints, weight: Ints, below: Ints
) -> Ints:
    gain = np.zeros(len(below), np.int64)
    done = 0
    for row in range(len(weight)):
        for a in range(row_start[row], row_start[row + 1]):
            weighted = weight[row] * value[a] % _PRIME
            for b in range(a, row_start[row + 1]):
                gain[product_slot[done]] = (gain[product_slot[done]] + weighted * value[b]) % _PRIME
                done += 1
    return gain


@kernel
def _modular_factorise(start: Ints, update_slot: Ints, factor: Ints) -> bool:
    """False in the rare case that a pivot is zero by chance, while its column is not."""
    done = 0
    for own in range(len(start) - 1):
        first, end = start[own] + 1, start[own + 1]
        reciprocal, power, exponent = 1, factor[first - 1], _PRIME - 2  # Fermat's little theorem
        while exponent and reciprocal:
            if exponent & 1:
                reciprocal = reciprocal * power % _PRIME
            power, exponent = power * power % _PRIME, exponent >> 1
        factor[first - 1] = reciprocal
        for p in range(first, end):
            if factor[p] and not reciprocal:
                return False
            multiplier = factor[p] * reciprocal % _PRIME
            for q in range(p, end):
                slot = update_slot[done]
                factor[slot] = (factor[slot] + factor[q] * (_PRIME - multiplier)) % _PRIME
                done += 1
            factor[p] = multiplier
    return True


@kernel
def _modular_solve(
    row_start: Ints,
    column: Ints,
    start: Ints,
    below: Ints,
    value: Ints,
    weight: Ints,
    factor: Ints,
    null: Ints,
    residual: Ints,
) -> None:
    """Turn the two random vectors `null` into null vectors, and readings into their residuals."""
    size = len(start) - 1
    state = np.zeros(size, np.int64)
    for row in range(len(weight)):
        weighted = weight[row] * residual[row] % _PRIME
        for entry in range(row_start[row], row_start[row + 1]):
            state[column[entry]] = (state[column[entry]] + value[entry] * weighted) % _PRIME
    for own in range(size):
        for p in range(start[own] + 1, start[own + 1]):
            state[below[p]] = (state[below[p]] - factor[p] * state[own]) % _PRIME
        state[own] = state[own] * factor[start[own]] % _PRIME
    for own in range(size - 1, -1, -1):
        if factor[start[own]]:
            null[0, own] = null[1, own] = 0
        for p in range(start[own] + 1, start[own + 1]):
            state[own] = (state[own] - factor[p] * state[below[p]]) % _PRIME
            for copy in range(2):
                null[copy, own] = (null[copy, own] - factor[p] * null[copy, below[p]]) % _PRIME
    for row in range(len(weight)):
        for entry in range(row_start[row], row_start[row + 1]):
            residual[row] = (residual[row] - value[entry] * state[column[entry]]) % _PRIME
