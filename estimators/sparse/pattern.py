"""The symbolic analysis of a gain matrix G = HᴴWH: all that depends only on where H has entries.

It is done once. Afterwards assembly, factorisation and inversion are straight runs through
lists of positions, with no searching and no allocation.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from estimators.sparse.compiled import kernel
from gridcore.arrays import Ints


@dataclass(frozen=True, eq=False)
class Pattern:
    """H, of M rows and N unknowns, and the lower triangle that holds G, its factors or its inverse.

    Unknowns are numbered in order of elimination, except in `rank`'s index. A *slot* is a place in
    the triangle's array of values.
    """

    rank: Ints  # (N,) each unknown's place in the order of elimination
    row_start: Ints  # (M + 1,) where each row's entries begin
    column: Ints  # (entries,) the unknown of each entry of H
    start: Ints  # (N + 1,) the first slot of each column of the triangle, which is its diagonal
    below: Ints  # (slots,) the row of each slot, rising within a column
    product_slot: Ints  # for each row of H and each pair a ≤ b of its entries
    update_start: Ints  # (N,) where each column's run of `update_slot` begins
    update_slot: Ints  # for each column and each pair p ≤ q of its slots below the diagonal

    @classmethod
    def of(cls, row_start: Ints, column: Ints, size: int, width: int = 1) -> "Pattern":
        """Analyse rows in compressed form, none of which names a column twice.

        With a `width` of 2, every column stands for two unknowns, and every entry for two.
        """
        row_start, column = row_start.astype(np.int64), column.astype(np.int64)
        near_start, near = _neighbours(row_start, column, size)
        rank = np.empty(size, np.int64)
        rank[_minimum_degree(near_start, near)] = np.arange(size)
        start, below = _fill(near_start, near, rank, width)
        rank, column = (_widened(index, width) for index in (rank, rank[column]))
        row_start *= width
        product_slot = _product_slots(row_start, column, start, below)
        updates = _update_slots(start, below)
        return cls(rank, row_start, column, start, below, product_slot, *updates)


def _widened(index: Ints, width: int) -> Ints:
    wide = np.empty((len(index), width), np.uint32)
    for part in range(width):
        wide[:, part] = width * index + part
    return wide.ravel()


def _minimum_degree(near_start: Ints, near: Ints) -> Ints:
    from kvxopt import amd
    from kvxopt.base import matrix, spmatrix

    size = len(near_start) - 1
    own = np.repeat(np.arange(size), np.diff(near_start))
    lower = near > own
    if not lower.any():
        return np.arange(size)
    ends: Any = near[lower], own[lower]
    graph = spmatrix(1.0, matrix(ends[0]), matrix(ends[1]), (size, size))
    return np.array(amd.order(graph)).ravel()


@kernel
def _repeats(row_start: Ints, column: Ints, row: int) -> bool:
    """Whether a row has the columns of the one before it, as Q has those of P."""
    first, length = row_start[row], row_start[row + 1] - row_start[row]
    same = row > 0 and first - row_start[row - 1] == length
    for entry in range(first, first + length):
        same = same and column[entry] == column[entry - length]
    return same


@kernel
def _neighbours(row_start: Ints, column: Ints, size: int) -> tuple[Ints, Ints]:
    """For each column, those that share a row with it."""
    first = np.full(size, -1, np.int64)  # linked lists of each column's entries
    following = np.empty(len(column), np.int64)
    row_of = np.empty(len(column), np.int64)
    most = 0
    for row in range(len(row_start) - 1):
        if _repeats(row_start, column, row):
            continue
        most += (row_start[row + 1] - row_start[row]) ** 2
        for entry in range(row_start[row], row_start[row + 1]):
            following[entry], row_of[entry] = first[column[entry]], row
            first[column[entry]] = entry
    near_start, near = np.full(size + 1, 0, np.int64), np.empty(most, np.int64)
    met = np.full(size, -1, np.int64)
    count = 0
    for own in range(size):
        entry = first[own]
        while entry >= 0:
            for other in range(row_start[row_of[entry]], row_start[row_of[entry] + 1]):
                if met[column[other]] != own:
                    met[column[other]] = own
                    near[count] = column[other]
                    count += 1
            entry = following[entry]
        near_start[own + 1] = count
    return near_start, near[:count]


@kernel
def _fill(near_start: Ints, near: Ints, rank: Ints, width: int) -> tuple[Ints, Ints]:
    """The factor's pattern: a row reaches every column on the elimination tree's paths from its
    entries. The first sweep counts, and the second writes."""
    size = len(rank)
    order, parent = np.empty(size, np.int64), np.full(size, -1, np.int64)
    for unknown in range(size):
        order[rank[unknown]] = unknown
    start, below = np.full(width * size + 1, 0, np.int64), np.empty(0, np.uint32)
    for sweep in range(2):
        met, count = np.full(size, -1, np.int64), np.full(size, 0, np.int64)
        for row in range(size):
            met[row] = row
            for entry in range(near_start[order[row]], near_start[order[row] + 1]):
                node = rank[near[entry]]
                while node < row and met[node] != row:
                    met[node] = row
                    if parent[node] < 0:
                        parent[node] = row
                    for part in range(width * sweep):
                        slot = start[width * node + part] + width - part + width * count[node]
                        for offset in range(width):
                            below[slot + offset] = width * row + offset
                    count[node] += 1
                    node = parent[node]
        if sweep == 0:
            for own in range(width * size):
                start[own + 1] = start[own] + width * (count[own // width] + 1) - own % width
            below = np.empty(start[-1], np.uint32)
            for own in range(width * size):
                for offset in range(width - own % width):
                    below[start[own] + offset] = own + offset
    return start, below


@kernel
def _product_slots(row_start: Ints, column: Ints, start: Ints, below: Ints) -> Ints:
    total = 0
    for row in range(len(row_start) - 1):
        length = row_start[row + 1] - row_start[row]
        total += length * (length + 1) // 2
    slots = np.empty(total, np.uint32)
    count = 0
    for row in range(len(row_start) - 1):
        first, length = row_start[row], row_start[row + 1] - row_start[row]
        repeated = _repeats(row_start, column, row)
        for a in range(first, first + length):
            for b in range(a, first + length):
                if repeated:
                    slots[count] = slots[count - length * (length + 1) // 2]
                else:
                    left, wanted = min(column[a], column[b]), max(column[a], column[b])
                    low, high = start[left], start[left + 1] - 1
                    while below[low] < wanted:
                        middle = (low + high + 1) >> 1
                        if below[middle] <= wanted:
                            low = middle
                        else:
                            high = middle - 1
                    slots[count] = low
                count += 1
    return slots


@kernel
def _update_slots(start: Ints, below: Ints) -> tuple[Ints, Ints]:
    """A column that is the next one with a diagonal on top shares that column's run, and puts only
    its first part before it. So the dense end of the factor takes little room."""
    size = len(start) - 1
    begins = np.full(size + 1, 0, np.int64)
    for own in range(size):
        length = start[own + 1] - start[own] - 1
        shares = length > 0 and below[start[own] + 1] == own + 1
        shares = shares and start[own + 2] - start[own + 1] == length
        begins[own + 1] = begins[own] + (length if shares else length * (length + 1) // 2)
    slots = np.empty(begins[size], np.uint32)
    for own in range(size):
        count, p = begins[own], start[own] + 1
        while count < begins[own + 1]:
            slot = start[below[p]]
            for q in range(p, start[own + 1]):
                while below[slot] != below[q]:
                    slot += 1
                slots[count] = slot
                count += 1
                slot += 1
            p += 1
    return begins[:size], slots
