"""Least squares in integers modulo a prime, on a `Pattern`: there, a zero pivot is exactly zero."""

import numpy as np

from estimators.sparse.compiled import kernel
from gridcore.arrays import Ints

PRIME = 2**31 - 1


@kernel
def assemble(row_start: Ints, product_slot: Ints, value: Ints, weight: Ints, below: Ints) -> Ints:
    gain = np.zeros(len(below), np.int64)
    done = 0
    for row in range(len(weight)):
        for a in range(row_start[row], row_start[row + 1]):
            weighted = weight[row] * value[a] % PRIME
            for b in range(a, row_start[row + 1]):
                gain[product_slot[done]] = (gain[product_slot[done]] + weighted * value[b]) % PRIME
                done += 1
    return gain


@kernel
def factorise(start: Ints, update_start: Ints, update_slot: Ints, factor: Ints) -> bool:
    """False in the rare case that a pivot is zero by chance, while its column is not."""
    for own in range(len(start) - 1):
        first, end, done = start[own] + 1, start[own + 1], update_start[own]
        reciprocal, power, exponent = 1, factor[first - 1], PRIME - 2  # Fermat's little theorem
        while exponent and reciprocal:
            if exponent & 1:
                reciprocal = reciprocal * power % PRIME
            power, exponent = power * power % PRIME, exponent >> 1
        factor[first - 1] = reciprocal
        for p in range(first, end):
            if factor[p] and not reciprocal:
                return False
            multiplier = factor[p] * reciprocal % PRIME
            for q in range(p, end):
                slot = update_slot[done]
                factor[slot] = (factor[slot] + factor[q] * (PRIME - multiplier)) % PRIME
                done += 1
            factor[p] = multiplier
    return True


@kernel
def solve(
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
        weighted = weight[row] * residual[row] % PRIME
        for entry in range(row_start[row], row_start[row + 1]):
            state[column[entry]] = (state[column[entry]] + value[entry] * weighted) % PRIME
    for own in range(size):
        for p in range(start[own] + 1, start[own + 1]):
            state[below[p]] = (state[below[p]] - factor[p] * state[own]) % PRIME
        state[own] = state[own] * factor[start[own]] % PRIME
    for own in range(size - 1, -1, -1):
        if factor[start[own]]:
            null[0, own] = null[1, own] = 0
        for p in range(start[own] + 1, start[own + 1]):
            state[own] = (state[own] - factor[p] * state[below[p]]) % PRIME
            for copy in range(2):
                null[copy, own] = (null[copy, own] - factor[p] * null[copy, below[p]]) % PRIME
    for row in range(len(weight)):
        for entry in range(row_start[row], row_start[row + 1]):
            residual[row] = (residual[row] - value[entry] * state[column[entry]]) % PRIME
