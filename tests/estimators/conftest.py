"""Grids, meters and readings for testing estimators without a simulation."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from estimators import Context, Frame, Scan
from gridcore.channels import Channels
from gridcore.meters import Meters
from gridcore.network import Branches, Machines, Network


@dataclass(frozen=True)
class Bench:
    """A network in a known state, with meters. Readings are exact unless `random` is given."""

    network: Network
    voltage: np.ndarray
    context: Context

    @classmethod
    def of(cls, network, voltage, pmus=(), rtus="all", currents=False):
        """`pmus` and `rtus` are "all", positions, or channel names."""

        def channels(where, at_buses):
            where = range(len(network)) if isinstance(where, str) else list(where)
            named = len(where) and isinstance(where[0], str)
            return Channels.named(network, where) if named else at_buses(where)

        phasors = channels(pmus, lambda at: Channels.of_pmus(network, at))
        scada = channels(rtus, lambda at: Channels.of_rtus(network, at, currents))
        meters = _meters(phasors, 0.003, 1e-4, 0.02), _meters(scada, 0.02, 1e-3, 10.0)
        return cls(network, voltage, Context(network, *meters))

    def at(self, voltage, network=None):
        return replace(self, voltage=voltage, network=self.network if network is None else network)

    def scan(self, time=0.0, random=None, errors=None):
        """`errors` maps channel names to what is added to their readings; NaN loses one."""
        value, sigma = self._read(self.context.rtus, random, errors)
        fresh = np.ones(len(value), dtype=bool)
        return Scan(time, time, self.network, value, sigma, time * fresh, fresh)

    def frame(self, time=0.0, random=None, errors=None, lost=(), slip=0.0):
        """`lost` are devices, by index. `slip` is the frequency over nominal, in Hz."""
        pmus = self.context.pmus
        phasor, sigma = self._read(pmus, random, errors)
        phasor[np.isin(pmus.device, lost)] = np.nan
        zero = np.zeros(len(pmus.period))
        frequency = zero + self.network.frequency + slip
        status, due = zero.astype(int), zero == 0
        return Frame(time, time, self.network, phasor, sigma, frequency, zero, status, due)

    def error(self, estimate):
        """|V̂ − V| per bus, after the common rotation that fits best."""
        turn = np.nansum(estimate.voltage.conj() * self.voltage)
        return np.abs(estimate.voltage * turn / abs(turn) - self.voltage)

    def _read(self, meters, random, errors):
        value = meters.channels.measure(self.network, self.voltage).copy()
        sigma = meters.sigma(value)
        if random is not None:
            value += sigma * random.standard_normal(len(value))
            if np.iscomplexobj(value):
                value += 1j * sigma * random.standard_normal(len(value))
        for name, error in (errors or {}).items():
            value[meters.channels.name.index(name)] += error
        return value, sigma


def _meters(channels, relative, floor, period):
    bus, device = np.unique(channels.bus, return_inverse=True)
    per_channel, per_device = np.ones(len(channels)), np.ones(len(bus))
    names = tuple(f"meter {each}" for each in bus)
    timing = np.zeros(len(bus), dtype=int), period * per_device, 0 * per_device
    return Meters(
        channels, device, relative * per_channel, floor * per_channel, names, bus, *timing
    )


def _grid(lines, seed=0, *, impedance=None, tap=None, numbers=None, passive=(), generators=(0,)):
    """A network with random lines between these positions, and a state that balances it.

    `impedance` and `tap` replace the values of some branches, by index. Buses are numbered from 1.
    """
    random = np.random.default_rng(seed)
    start, end = np.array(lines).T.copy()
    size, count = max(start.max(), end.max()) + 1, len(lines)
    series = random.uniform(0.02, 0.1, count) * (random.uniform(0.05, 0.3, count) + 1j)
    ratio, charging = np.ones(count, dtype=complex), 1j * random.uniform(0, 0.02, count)
    for values, changes in ((series, impedance), (ratio, tap)):
        values[list(changes or {})] = list((changes or {}).values())
    network = Network(
        name="test grid",
        bus=np.arange(1, size + 1) if numbers is None else np.array(numbers),
        bus_name=("",) * size,
        base_kv=np.full(size, 230.0),
        base_mva=100.0,
        frequency=60.0,
        reference=0,
        shunt=0.05j * (np.arange(size) % 4 == 3),
        has_load=~np.isin(np.arange(size), passive),
        branches=Branches(start, end, series, charging, charging, ratio, np.ones(count, bool)),
        machines=Machines(
            np.array(generators), *np.ones((4, len(generators))), np.ones(len(generators), bool)
        ),
    )
    # One source behind the reference bus feeds loads, or negative loads, of constant admittance.
    load = random.uniform(-0.3, 0.6, size) - 1j * random.uniform(-0.1, 0.15, size)
    matrix = network.admittance.toarray() + np.diag(load * network.has_load * min(1, 10 / size))
    rest = np.linalg.solve(matrix[1:, 1:], -1.03 * matrix[1:, 0])
    return network, np.concatenate([[1.03], rest])


@pytest.fixture(scope="session")
def bench_of():
    return Bench.of


@pytest.fixture(scope="session")
def grid_of():
    return _grid


@pytest.fixture(scope="session")
def mesh_lines():
    """Twelve buses: two rings joined by lines 6 and 7, and bus 12 at the end of the last line."""
    west = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 0), (1, 3)]
    east = [(5, 6), (6, 7), (7, 8), (8, 9), (9, 10), (10, 5), (6, 9)]
    return [*west, (2, 5), (3, 7), *east, (10, 11)]


@pytest.fixture(scope="session")
def mesh(mesh_lines):
    """The network and its state. Generators are at buses 1 and 9, and bus 11 has no load."""
    return _grid(
        mesh_lines, tap={5: 0.97, 14: 1.02 * np.exp(0.05j)}, passive=[10], generators=(0, 8)
    )


@pytest.fixture(scope="session")
def opened():
    """A function that gives a network with some branches open."""

    def without(network, *branches):
        closed = network.branches.closed & ~np.isin(np.arange(len(network.branches)), branches)
        return network.switched(replace(network.switches, closed=closed))

    return without
