"""What the balance of currents at zero-injection buses reveals about buses that no PMU sees.

Each such bus gives one equation, Σ y·(V_bus − V_neighbour) = 0. Several are solved together where
they have to be, so the answer is that of linear algebra: a bus stays unobserved if some solution
of the equations moves it while the seen buses stand still. Equations cannot vouch for each other
in a circle, and two that say the same, as on twin routes, count once.

The elimination is exact, in integers modulo a prime. Shunts and taps are left out, since what
they alone would reveal drowns in noise.
"""

from collections.abc import Iterable

from estimators.placement.requirement import Graph

_PRIME = 2**61 - 31
_J = pow(7, (_PRIME - 1) // 4, _PRIME)  # its square is −1
_RESOLUTION = 1e-12  # pu of impedance

_Vector = dict[int, int]


class Balances:
    def __init__(self, graph: Graph, passive: Iterable[int]) -> None:
        self._graph = graph
        self.passive = frozenset(passive)
        self._admittance: dict[int, int] = {}
        self._columns: list[_Vector] = [{} for _ in graph.circuits]  # by bus, then by equation
        for balance in sorted(self.passive):
            for branch in graph.branches_at(balance):
                impedance = graph.network.branches.impedance[branch] / _RESOLUTION
                whole = (round(impedance.real) + _J * round(impedance.imag)) % _PRIME
                admittance = self._admittance[branch] = pow(whole or 1, -1, _PRIME)
                _add(self._columns[balance], {balance: admittance}, 1)
                _add(self._columns[graph.far_end(branch, balance)], {balance: admittance}, -1)
        self._partners = [
            list({bus, *column, *(far for balance in column for far in graph.circuits[balance])})
            for bus, column in enumerate(self._columns)
        ]

    def partners(self, bus: int) -> list[int]:
        """The bus, and those that share an equation with it."""
        return self._partners[bus]

    def clusters(self, unseen: Iterable[int]) -> dict[int, frozenset[int]]:
        """For each of these buses, all of them that a chain of equations ties to it."""
        left, clusters = set(unseen), {}
        while left:
            found = [left.pop()]
            for bus in found:
                found += (new := left.intersection(self._partners[bus]))
                left -= new
            clusters.update(dict.fromkeys(found, frozenset(found)))
        return clusters

    def undetermined(self, unseen: list[int], outage: int | None = None) -> list[frozenset[int]]:
        """Smallest sets of these buses that can move together unnoticed, if all others are known.

        A bus is in one of the sets exactly if the equations do not determine it.
        """
        columns = {bus: self._columns[bus] for bus in unseen}
        if outage in self._admittance:
            ends = self._graph.ends[outage]
            for bus in columns.keys() & ends:
                signs = {end: -1 if end == bus else 1 for end in ends if end in self.passive}
                columns[bus] = dict(columns[bus])
                _add(columns[bus], signs, self._admittance[outage])
        _remove_determined(columns)

        pivots: dict[int, tuple[int, _Vector, _Vector]] = {}
        found = []
        for bus, entries in columns.items():
            column, combination = dict(entries), {bus: 1}
            while shared := [balance for balance in column if balance in pivots]:
                balance = min(shared, key=lambda each: pivots[each][0])
                _, other, its_combination = pivots[balance]
                factor = -column[balance]
                _add(column, other, factor)
                _add(combination, its_combination, factor)
            if not column:
                found.append(frozenset(combination))
                continue
            balance = next(iter(column))
            scale = pow(column[balance], -1, _PRIME)
            pivots[balance] = len(pivots), _add({}, column, scale), _add({}, combination, scale)
        return found


def _remove_determined(columns: dict[int, _Vector]) -> None:
    """An equation with one unknown fixes it. That settles most buses without any arithmetic."""
    unknowns: dict[int, set[int]] = {}
    for bus, column in columns.items():
        for balance in column:
            unknowns.setdefault(balance, set()).add(bus)
    ready = [buses for buses in unknowns.values() if len(buses) == 1]
    for buses in ready:
        for bus in list(buses):
            for balance in columns.pop(bus):
                unknowns[balance].discard(bus)
                if len(unknowns[balance]) == 1:
                    ready.append(unknowns[balance])


def _add(target: _Vector, other: _Vector, factor: int) -> _Vector:
    for key, value in other.items():
        target[key] = (target.get(key, 0) + factor * value) % _PRIME
        if not target[key]:
            del target[key]
    return target
