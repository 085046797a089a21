"""The reported network, with the statuses and parameters that model validation has put right."""

from dataclasses import replace

import numpy as np

from estimators.conditioning.stage import Log
from gridcore.arrays import Floats
from gridcore.network import Branches, Network

PARAMETERS = ("r", "x", "b")


def parameters_of(branches: Branches) -> Floats:
    """(3, m) each branch's resistance, reactance and total charging."""
    charging = (branches.from_shunt + branches.to_shunt).imag
    return np.array([branches.impedance.real, branches.impedance.imag, charging])


def flipped(network: Network, branches: list[int]) -> Network:
    closed = network.branches.closed.copy()
    closed[branches] ^= True
    return network.switched(replace(network.switches, closed=closed))


class CorrectedModel:
    def __init__(self, network: Network) -> None:
        self.branches = network.branches  # for their parameters
        self.switched_at = np.full(len(network.branches), -np.inf)  # by report or by finding
        self.statuses = Log("breakers", time=float, branch=np.int64, closed=bool, overruled=bool)
        self._reported, self._newest = network, -np.inf
        self._overruled: dict[int, bool] = {}  # the status that each is given
        self._made: dict[tuple[Network, tuple[int, ...]], Network] = {}
        self._has_new_parameters = False

    def hear(self, reported: Network, time: float) -> None:
        """Follow the reports. One that comes round to a finding ends it."""
        if reported is not self._reported and time >= self._newest:
            closed = reported.branches.closed
            for branch in np.flatnonzero(closed != self._reported.branches.closed).tolist():
                if self._overruled.pop(branch, None) is not None:
                    self.statuses.add(time, branch, closed[branch], False)
                elif self._newest > -np.inf:
                    self.switched_at[branch] = time
            self._reported = reported
        self._newest = max(self._newest, time)

    def at(self, reported: Network, time: float, with_statuses: bool = True) -> Network:
        """The same object for the same state, since that is how estimators see no switching."""
        wrong = [
            branch
            for branch, closed in self._overruled.items()
            if with_statuses
            and reported.branches.closed[branch] != closed
            and time >= self.switched_at[branch]
        ]
        if not (wrong or self._has_new_parameters):
            return reported
        key = reported, tuple(wrong)
        if key not in self._made:
            network = flipped(reported, wrong)
            branches = replace(
                self.branches, closed=network.branches.closed, tap=network.branches.tap
            )
            recent = list(self._made.items())[-7:]
            self._made = dict([*recent, (key, replace(network, branches=branches))])
        return self._made[key]

    def set_status(self, branch: int, closed: bool, time: float) -> None:
        self._overruled.pop(branch, None)
        if closed != self._reported.branches.closed[branch]:
            self._overruled[branch] = closed
        self.switched_at[branch] = time
        self.statuses.add(time, branch, closed, branch in self._overruled)

    def set_parameter(self, branch: int, parameter: str, value: float) -> None:
        change = np.zeros((len(PARAMETERS), len(self.branches)))
        row = PARAMETERS.index(parameter)
        change[row, branch] = value - parameters_of(self.branches)[row, branch]
        r, x, b = change
        self.branches = replace(
            self.branches,
            impedance=self.branches.impedance + r + 1j * x,
            from_shunt=self.branches.from_shunt + 0.5j * b,
            to_shunt=self.branches.to_shunt + 0.5j * b,
        )
        self._made, self._has_new_parameters = {}, True
