"""Turning a carried state to the angle of newer readings.

Off nominal frequency all phasors of an island turn together, by 36° a second for every 0.1 Hz.
So whatever is carried from one frame to the next must be turned on every frame.
"""

import numpy as np

from estimators.sparse.compiled import kernel
from gridcore.arrays import Complexes, Floats, Ints
from gridcore.channels import Channels, Quantity
from gridcore.network import Network


def best_rotation(
    carried: Complexes, seen: Complexes, island: Ints, weight: Floats | None = None
) -> Complexes:
    """For each island label, the e^(jφ) that minimises Σ w·|carried·e^(jφ) − seen|².

    All arguments have one shape. Pairs with a NaN are skipped, and an island with none gets 1.
    """
    weight = np.ones(len(island)) if weight is None else np.array(weight, float)
    labels = island.astype(np.int64)
    return _rotations(np.array(carried, complex), np.array(seen, complex), labels, weight)


class Alignment:
    """Turns a state, island by island, to fit the voltage phasors among some channels."""

    def __init__(self, channels: Channels) -> None:
        self._voltages = np.flatnonzero(channels.quantity == Quantity.V)
        self._bus = channels.bus[self._voltages]

    def rotation(self, state: Complexes, phasor: Complexes, network: Network) -> Complexes:
        """(n,) the factor for each bus. All PMUs of an island vote, so any of them may be lost.
        Where none is left, the factor is 1."""
        seen = phasor[self._voltages]
        return _bus_rotations(np.array(state, complex), seen, self._bus, network.island)

    def turned(self, state: Complexes, phasor: Complexes, network: Network) -> Complexes:
        return state * self.rotation(state, phasor, network)


@kernel
def _rotations(carried: Complexes, seen: Complexes, island: Ints, weight: Floats) -> Complexes:
    islands = 0
    for label in island:
        islands = max(islands, label + 1)
    total = np.zeros(islands, np.complex128)
    for index in range(len(island)):
        product = weight[index] * carried[index].conjugate() * seen[index]
        if abs(product.real) + abs(product.imag) < np.inf:
            total[island[index]] += product
    for label in range(islands):
        total[label] = total[label] / abs(total[label]) if total[label] != 0 else 1
    return total


@kernel
def _bus_rotations(state: Complexes, seen: Complexes, bus: Ints, island: Ints) -> Complexes:
    total = np.zeros(len(state), np.complex128)
    for index in range(len(bus)):
        product = state[bus[index]].conjugate() * seen[index]
        if abs(product.real) + abs(product.imag) < np.inf:
            total[island[bus[index]]] += product
    for label in range(len(total)):
        total[label] = total[label] / abs(total[label]) if total[label] != 0 else 1
    factor = np.empty(len(state), np.complex128)
    for position in range(len(state)):
        factor[position] = total[island[position]]
    return factor
