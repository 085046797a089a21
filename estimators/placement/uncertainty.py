"""The covariance Σ = G⁻¹ of a least-squares estimate, and what each candidate PMU would do to it.

All rows are divided by their sigma. A candidate with rows H and A = H·Σ·Hᵀ, B = H·Σ·M·Σ·Hᵀ takes

    ½·ln det(I + A)  from the entropy,    and    trace((I + A)⁻¹·B)  from the variance trace(M·Σ).

M leaves out each island's common rotation, as the `rmse` metric does. Σ is never formed: A and B
come from sparse solves, and follow each new PMU by an update of low rank.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array, vstack

from estimators.sparse import Gain
from gridcore.arrays import Bools, Floats
from gridcore.errors import RunError

_MOST_SHRINKING = 1e4  # of an entry by updates, before it has lost too many digits to keep
_ROUNDING = 1e-13


class Uncertainty:
    """For N real unknowns, the rows `known` so far and each candidate's rows.

    `counted` (N,) marks the unknowns whose variance matters, and `ignored` (N, r) has orthonormal
    columns for the directions whose variance does not.
    """

    def __init__(
        self, known: csr_array, candidates: Sequence[csr_array], counted: Bools, ignored: csr_array
    ) -> None:
        self._candidates, self._counted, self._ignored = candidates, counted, ignored
        self._matrix = vstack([known, *candidates], format="csr")
        self._first_row = np.cumsum([known.shape[0], *(each.shape[0] for each in candidates)])
        self._weight = (np.arange(self._matrix.shape[0]) < known.shape[0]).astype(float)
        self._gain = Gain.of(self._matrix)
        self._factorise()
        self._blocks = [self._exact(each) for each in range(len(candidates))]
        self._size = [np.einsum("kii->ki", each).copy() for each in self._blocks]

    def variances(self) -> Floats:
        """(N,) the diagonal of Σ."""
        return self._gain.variance()

    def variance(self) -> float:
        """trace(M·Σ)."""
        left_out = sum(each @ self._gain.solve(each) for each in self._ignored.T.toarray())
        return float(self.variances()[self._counted].sum() - left_out)

    def entropy(self) -> float:
        """In nats, but for a constant."""
        return -self._gain.log_determinant() / 2

    def variance_reductions(self) -> Floats:
        """One for each candidate."""
        return np.array([np.linalg.solve(_plus_noise(a), b).trace() for a, b in self._blocks])

    def entropy_reductions(self) -> Floats:
        """One for each candidate."""
        return np.array([np.linalg.slogdet(_plus_noise(a))[1] / 2 for a, _ in self._blocks])

    def local_reductions(self, candidate: int) -> Floats:
        """For each row of a candidate, the share that it takes from that quantity's variance."""
        before = self._blocks[candidate][0]
        return 1 - np.linalg.solve(_plus_noise(before), before).diagonal() / before.diagonal()

    def install(self, candidate: int) -> None:
        """Σ becomes Σ − U·Uᵀ, where U = Σ·Hᵀ·L⁻ᵀ and L·Lᵀ = I + A."""
        rows = self._candidates[candidate]
        spread = self._solve(rows.toarray())
        values, vectors = np.linalg.eigh(rows @ spread)
        change = spread @ (vectors / np.sqrt(1 + np.maximum(values, 0)))
        costly = self._costly(change)
        direct = self._matrix @ change
        cross = self._matrix @ (self._solve(costly.T) - change @ (change.T @ costly) / 2)

        self._weight = self._weight.copy()
        self._weight[self._first_row[candidate] : self._first_row[candidate + 1]] = 1
        self._factorise()
        for each, block in enumerate(self._blocks):
            own = slice(self._first_row[each], self._first_row[each + 1])
            product = direct[own] @ cross[own].T
            block[0] -= direct[own] @ direct[own].T
            block[1] -= product + product.T
            if (np.einsum("kii->ki", block) * _MOST_SHRINKING < self._size[each]).any():
                block[:] = self._exact(each)
                self._size[each] = np.einsum("kii->ki", block).copy()

    def _factorise(self) -> None:
        if not self._gain.factorise(self._matrix.data, self._weight):
            raise RunError("the meters' accuracies differ too widely to compute a covariance.")

    def _exact(self, candidate: int) -> Floats:
        """(2, rows, rows) A and B."""
        rows = self._candidates[candidate]
        spread = self._solve(rows.toarray())
        costly = self._costly(spread)
        return np.array([rows @ spread, costly.T @ costly])

    def _solve(self, rows: Floats) -> Floats:
        """(N, k) Σ·rowsᵀ."""
        return np.array([self._gain.solve(row) for row in rows]).T

    def _costly(self, vectors: Floats) -> Floats:
        """M·vectors."""
        return vectors * self._counted[:, None] - self._ignored @ (self._ignored.T @ vectors)


def _plus_noise(block: Floats) -> Floats:
    """I + A. The little extra keeps it regular where A is so large that the 1 is rounded away."""
    return block + np.diag(1 + _ROUNDING * block.diagonal())
