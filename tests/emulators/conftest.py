"""A small meshed grid whose truth is a formula, and a bench that drives the emulators with it."""

from dataclasses import dataclass, field, replace

import numpy as np
import pytest
from pydantic import TypeAdapter

from emulators.data_faults import DataFault, check_faults
from emulators.pdc import Pdc, PdcSettings
from emulators.pmu import PmuFleet, PmuSettings, pmu_meters
from emulators.rtu import RtuFleet, RtuSettings, rtu_meters
from gridcore.messages import Truth
from gridcore.meters import Meters
from gridcore.network import Branches, Machines, Network
from gridcore.simtime import NEVER, SECOND, Cadence, nanoseconds


def ring(size=5, frequency=60.0):
    """Buses 1 to `size` in a ring, with a second circuit 1-2 and a phase shifter on 2-3."""
    start = np.append(np.arange(size), 0)
    tap = np.ones(size + 1, dtype=complex)
    tap[1] = 1.05 * np.exp(0.1j)
    charging = np.full(size + 1, 0.02j)
    return Network(
        name="ring",
        bus=np.arange(1, size + 1),
        bus_name=tuple(map(str, range(size))),
        base_kv=np.full(size, 230.0),
        base_mva=100.0,
        frequency=frequency,
        reference=0,
        shunt=np.where(np.arange(size) == 3, 0.1j, 0),
        has_load=np.ones(size, dtype=bool),
        branches=Branches(
            start,
            (start + 1) % size,
            0.01 + 1j * np.linspace(0.05, 0.15, size + 1),
            charging,
            charging,
            tap,
            np.ones(size + 1, dtype=bool),
        ),
        machines=Machines(np.array([0, 2]), *np.ones((4, 2)), np.ones(2, dtype=bool)),
    )


@dataclass
class Run:
    meters: Meters
    batches: list
    data: dict

    def __getitem__(self, dataset):
        return self.data[dataset]

    def column(self, channel, dataset=None):
        dataset = dataset or ("phasor" if "phasor" in self.data else "value")
        return self.data[dataset][:, self.meters.channels.name.index(channel)]

    def sent(self, name):
        return np.concatenate([getattr(batch, name) for batch in self.batches])


@dataclass
class Bench:
    """The voltages are those at rest, turning at `deviation + ramp·t` Hz and growing by `growth`
    a second. Each event is (time, factor on the voltages, changed fields of `Switches`)."""

    network: Network = field(default_factory=ring)
    deviation: float = 0.0
    ramp: float = 0.0
    growth: float = 0.0
    events: tuple = ()
    step: float = 0.02
    batch: int = 25
    seed: int = 1

    def but(self, **changes):
        return replace(self, **changes)

    def on_ring(self, size=5, frequency=60.0):
        return self.but(network=ring(size, frequency))

    def polar(self, time):
        time = np.maximum(time, 0)[..., None]
        place = np.arange(len(self.network))
        magnitude = (1 + 0.03 * np.cos(2 * place)) * (1 + self.growth * time)
        angle = 0.1 * np.sin(place) + 2 * np.pi * (self.deviation + self.ramp * time / 2) * time
        for at, factor, _ in self.events:
            magnitude = magnitude * np.where(time > at, np.abs(factor), 1)
            angle = angle + (time > at) * np.angle(factor)
        return magnitude, angle

    def voltage(self, time):
        magnitude, angle = self.polar(np.asarray(time, dtype=float))
        return magnitude * np.exp(1j * angle)

    def network_at(self, time):
        switches = self.network.switches
        for at, _, changes in self.events:
            switches = replace(switches, **changes) if time > at else switches
        return self.network.switched(switches)

    def exact(self, meters, time):
        """(len(time), C) by the estimators' own measurement functions."""
        return np.array(
            [meters.channels.measure(self.network_at(each), self.voltage(each)) for each in time]
        )

    def truth(self, end):
        cadence = Cadence.every(self.step)
        edges = [nanoseconds(at) for at, _, _ in self.events]
        steps = cadence.instants(0, cadence.count_through(nanoseconds(end)))
        time = np.unique([*steps, nanoseconds(end), *edges, *(edge + 1 for edge in edges)])
        time = time[time <= nanoseconds(end)]
        for stretch in np.split(time, np.searchsorted(time, edges, side="right")):
            for first in range(0, len(stretch), self.batch):
                points = stretch[first : first + self.batch]
                seconds = points / SECOND
                magnitude, angle = self.polar(seconds)
                frequency = self.network.frequency + self.deviation + self.ramp * seconds[:, None]
                yield Truth(
                    until=NEVER if points[-1] == time[-1] else int(points[-1]) + 1,
                    time=points,
                    magnitude=magnitude,
                    angle=angle,
                    frequency=np.where(magnitude > 0, frequency, np.nan),
                    switches=self.network_at(seconds[0]).switches,
                )

    def faults(self, entries):
        return TypeAdapter(list[DataFault]).validate_python(list(entries))

    def pmus(self, duration, faults=(), **settings):
        fleet = PmuSettings.model_validate(settings)
        (meters,) = pmu_meters([fleet], self.network)
        faults = self.faults(faults)
        check_faults(faults, self.network, meters, Meters.join([]), duration)
        component = PmuFleet(
            fleet, meters, self.network, seed=self.seed, duration=duration, faults=faults
        )
        truth = self.truth(duration + fleet.lookahead(duration))
        return self.gather(meters, [component.step([batch]) for batch in truth])

    def rtus(self, duration, faults=(), **settings):
        fleet = RtuSettings.model_validate(settings)
        (meters,) = rtu_meters([fleet], self.network)
        faults = self.faults(faults)
        check_faults(faults, self.network, Meters.join([]), meters, duration)
        component = RtuFleet(
            fleet, meters, self.network, seed=self.seed, duration=duration, faults=faults
        )
        return self.gather(meters, [component.step([batch]) for batch in self.truth(duration)])

    def pdc(self, duration, fleets, wait=0.1, truth_ends=None):
        """The PDC's run, and each fleet's."""
        fleets = [PmuSettings.model_validate(each) for each in fleets]
        meters = pmu_meters(fleets, self.network)
        components = [
            PmuFleet(*pair, self.network, seed=self.seed, duration=duration)
            for pair in zip(fleets, meters, strict=True)
        ]
        pdc = Pdc(PdcSettings(wait=wait), meters, duration=duration)
        end = truth_ends or duration + max(fleet.lookahead(duration) for fleet in fleets)
        rounds = [[each.step([batch]) for each in components] for batch in self.truth(end)]
        aligned = [pdc.step([output.batch for output in outputs]) for outputs in rounds]
        runs = list(map(self.gather, meters, zip(*rounds, strict=True)))
        return self.gather(Meters.join(meters), aligned), runs

    def gather(self, meters, outputs):
        """Join the records, and hold every stream to its promises."""
        promised = 0
        for output in outputs:
            batch = output.batch
            assert (batch.arrival >= promised).all()
            assert not hasattr(batch, "reports") or (batch.reports.arrival >= promised).all()
            assert batch.until >= promised
            promised = batch.until
        assert promised == NEVER
        data = {}
        for output in outputs:
            data |= output.record.whole
        for name in outputs[0].record.rows:
            data[name] = np.concatenate([output.record.rows[name] for output in outputs])
        return Run(meters, [output.batch for output in outputs], data)


@pytest.fixture(scope="session")
def bench():
    return Bench()


@pytest.fixture(scope="session")
def tripped(bench):
    """Off nominal frequency, with line 1-2 opening at 0.5 s as the voltages step."""
    closed = np.arange(6) != 0
    factor = np.linspace(0.9, 0.95, 5) * np.exp(0.05j * np.arange(5))
    return bench.but(deviation=-0.3, growth=0.01, events=((0.5, factor, {"closed": closed}),))


@pytest.fixture(scope="session")
def every_pmu_effect():
    return {
        "filter": "M",
        "noise": {
            "tve": 0.003,
            "magnitude": 0.001,
            "angle": 0.1,
            "correlation_time": 0.1,
            "tails": 4,
            "frequency": 0.002,
            "rocof": 0.05,
        },
        "transformers": {"voltage_class": 0.2, "current_class": 0.3},
        "quantisation": {"current": 1e-4},
        "clock": {
            "offset_spread": 1e-3,
            "skew": 5e-6,
            "skew_spread": 2e-6,
            "resync": 1,
            "reset_lag": 1,
            "gps_loss": [{"at": 0.7, "duration": 0.5}],
            "spoof": [{"at": 1.3, "step": -0.03, "ramp": 1e-4}],
        },
        "trigger": {},
        "dropout": {"probability": 0.05, "burst": 3},
        "link": {
            "delay": 0.005,
            "jitter": 0.005,
            "bandwidth": 64_000,
            "reorder": 0.02,
            "duplicate": 0.02,
            "outages": [{"at": 1, "duration": 0.1, "buses": [1, 2]}],
        },
        "devices": [{"bus": 2, "filter": "P"}, {"bus": 3, "filter": "none"}],
        "channels": [{"channel": "I:1-2", "ratio": 1.01, "shift": 0.2}],
    }
