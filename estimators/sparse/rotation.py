"""Turning a carried state to the angle of newer readings.

Off nominal frequency all phasors of an island turn together, by 36° a second for every 0.1 Hz.
So whatever is carried from one frame to the next must be turned on every frame.
"""

import numpy as np

from estimators.sparse.compiled import kernel
from gridcore.arrays import Bools, Complexes, Floats, Ints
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
        self._is_voltage = channels.quantity == Quantity.V
        self._bus = channels.bus.astype(np.int64)

    def match(
        self, state: Complexes, phasor: Complexes, network: Network
    ) -> tuple[Complexes, Complexes]:
        """(n,) the factor that turns each bus, and (C,) the phasors that can join the turned state.

        All PMUs of an island vote, so any of them may be lost. Where none measures a voltage that
        the state knows, the factor is 1, and the island's phasors become NaN: their angle against
        the state is unknown.
        """
        arrays = np.array(state, complex), np.array(phasor, complex)
        return _match(*arrays, self._is_voltage, self._bus, network.island)

    def rotation(self, state: Complexes, phasor: Complexes, network: Network) -> Complexes:
        return self.match(state, phasor, network)[0]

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
def _match(
    state: Complexes, phasor: Complexes, is_voltage: Bools, bus: Ints, island: Ints
) -> tuple[Complexes, Complexes]:
    total, adrift = np.zeros(len(state), np.complex128), np.zeros(len(state), np.bool_)
    for channel in range(len(bus)):
        product = state[bus[channel]].conjugate() * phasor[channel]
        if is_voltage[channel] and abs(product.real) + abs(product.imag) < np.inf:
            total[island[bus[channel]]] += product
    factor = np.empty(len(state), np.complex128)
    for position in range(len(state)):
        vote = total[island[position]]
        factor[position] = vote * (1 / np.sqrt(vote.real**2 + vote.imag**2)) if vote != 0 else 1
        if vote == 0 and abs(state[position].real) + abs(state[position].imag) > 0:
            adrift[island[position]] = True
    for channel in range(len(bus)):
        if adrift[island[bus[channel]]]:
            phasor[channel] = complex(np.nan, np.nan)
    return factor, phasor
