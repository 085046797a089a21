"""A Newton power flow for loadings near a known one, with the slack shared among generators."""

from typing import TYPE_CHECKING

import numpy as np

from gridcore.arrays import Bools, Complexes, Floats
from gridcore.network import Network

if TYPE_CHECKING:
    from scipy.sparse.linalg import SuperLU

_MOST_ITERATIONS = 50
_MOST_FACTORISATIONS = 8
_TOLERANCE = 1e-10  # pu, of the last step


class PowerFlow:
    """Solves V·conj(Y·V) = S on one network, for one S after another.

    A bus with a running machine holds its voltage magnitude, whatever reactive power that takes.
    Each island's machines share its imbalance of active power by their ratings, or by `slack`,
    (n,) weights. An island with no share is dead. The Jacobian's factors are kept for as long as
    they serve, so many nearby loadings cost little more than one.
    """

    def __init__(self, network: Network, slack: Floats | None = None) -> None:
        machines, size = network.machines, len(network)
        running = machines.bus[machines.online]
        if slack is None:
            rating = machines.rating[machines.online]
            slack = np.bincount(running, np.where(rating > 0, rating, 1.0), size)
        total = np.bincount(network.island, slack)[network.island]
        self._admittance = network.admittance
        self._live: Bools = total > 0
        self._share = slack / np.where(self._live, total, 1.0)
        # The bus with an island's largest share keeps its angle. Its place among the unknowns
        # goes to the island's imbalance.
        order = np.lexsort((-slack, network.island))
        leader = order[np.flatnonzero(np.diff(network.island[order], prepend=-1))]
        self._leader = leader[network.island]
        self._turns = self._leader != np.arange(size)
        holds = np.isin(np.arange(size), running) | (slack > 0)
        self._unknown = np.concatenate([self._live, self._live & ~holds])
        self._factors: SuperLU | None = None

    def solve(self, injection: Complexes, start: Complexes) -> Complexes | None:
        """The (n,) voltages for (n,) injected powers, or None if Newton's method finds none.

        `start` is the first guess, and gives the magnitudes and reference angles that are held.
        """
        size = len(start)
        voltage, imbalance = np.where(self._live, start, 1), np.zeros(size)
        step, previous, factorisations = np.zeros(2 * size), np.inf, 0
        for _ in range(_MOST_ITERATIONS):
            power = voltage * (self._admittance @ voltage).conj()
            gap = injection + self._share * imbalance[self._leader] - power
            mismatch = np.concatenate([gap.real, gap.imag])[self._unknown]
            if self._factors is not None:
                step[self._unknown] = self._factors.solve(mismatch)
            if self._factors is None or not np.abs(step).max() < 0.3 * min(previous, 3.0):
                self._factors, factorisations = self._factorised(voltage), factorisations + 1
                if self._factors is None or factorisations > _MOST_FACTORISATIONS:
                    break
                step[self._unknown] = self._factors.solve(mismatch)
            previous = np.abs(step).max()
            imbalance += step[:size] * ~self._turns
            with np.errstate(over="ignore", invalid="ignore"):
                voltage = voltage * np.exp(step[size:] + 1j * step[:size] * self._turns)
            if not np.abs(voltage).max() < 10:
                break
            if previous < _TOLERANCE * max(1.0, np.abs(injection[self._live]).sum()):
                return voltage * self._live
        self._factors = None
        return None

    def _factorised(self, voltage: Complexes) -> "SuperLU | None":
        """The Jacobian by each angle, and by the logarithm of each magnitude."""
        from scipy.sparse import block_array, csr_array, diags_array
        from scipy.sparse.linalg import splu

        size = len(voltage)
        mutual = diags_array(voltage) @ (self._admittance @ diags_array(voltage)).conj()
        own = diags_array(voltage * (self._admittance @ voltage).conj())
        slack = csr_array((self._share, (np.arange(size), self._leader)), shape=(size, size))
        by_angle = 1j * (own - mutual) @ diags_array(self._turns * 1.0) - slack
        by_size = own + mutual
        blocks = [[by_angle.real, by_size.real], [by_angle.imag, by_size.imag]]
        jacobian = block_array(blocks, format="csr")[self._unknown][:, self._unknown]
        try:
            return splu(jacobian.tocsc())
        except RuntimeError:  # singular
            return None
