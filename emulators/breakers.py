"""What an RTU fleet tells the control room about switchings at its buses."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from emulators.data_faults import BreakerStatus
from gridcore.arrays import Ints
from gridcore.messages import Switch
from gridcore.network import Network, Switches
from gridcore.simtime import NEVER

BreakerMode = Literal["immediate", "scan", "never"]

Change = tuple[Switch, int, complex]
"""The kind of element, its index, and its new value."""


class Breakers:
    """Compares the state that a fleet sees with the one that it last reported."""

    def __init__(self, network: Network, sites: Ints) -> None:
        covered = np.isin(np.arange(len(network)), sites)
        at_an_end = covered[network.branches.from_bus] | covered[network.branches.to_bus]
        self._covered = [at_an_end, covered[network.machines.bus], at_an_end, covered]
        self._network = network
        self._reported = list(vars(network.switches).values())
        self._faults: list[tuple[BreakerStatus, int]] = []

    def add_fault(self, fault: BreakerStatus) -> None:
        self._faults.append((fault, self._network.find_branch(fault.line, fault.circuit)))

    def fault_edges(self, after: int, through: int = NEVER - 1) -> set[int]:
        """The instants in a stretch of time at which a wrong status begins or ends."""
        edges = {edge for fault, _ in self._faults for edge in (fault.start, fault.stop)}
        return {edge for edge in edges if after < edge <= through}

    def changes(self, switches: Switches, time: int) -> Iterator[Change]:
        """What is news in this state at this time. It then counts as reported."""
        seen = list(vars(switches).values())
        seen[Switch.CLOSED] = switches.closed.copy()
        for fault, branch in self._faults:
            if fault.start <= time < fault.stop:
                seen[Switch.CLOSED][branch] = fault.reported == "closed"
        before, self._reported = self._reported, seen
        for kind in Switch:
            for index in np.flatnonzero((seen[kind] != before[kind]) & self._covered[kind]):
                yield kind, int(index), complex(seen[kind][index])
