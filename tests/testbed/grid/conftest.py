import json
import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from pydantic import TypeAdapter

from gridcore.network import Switches
from gridcore.simtime import NEVER
from testbed.grid.events import Event
from testbed.grid.settings import GridSettings
from testbed.grid.source import GridSource


@dataclass
class Run:
    """What a grid gave from start to end: its batches, and its record by dataset."""

    source: GridSource
    batches: list
    rows: dict
    failure: object

    def __getitem__(self, name):
        return self.rows[name]

    def points(self, name):
        return np.concatenate([getattr(batch, name) for batch in self.batches])

    def at(self, seconds):
        return self["voltage"][np.argmin(np.abs(self["time"] - seconds))]

    def injection(self):
        """(T, n) the power injected into the network as it stood at each recorded instant."""
        power = np.empty_like(self["voltage"])
        state = np.maximum(np.searchsorted(self["switching/time"], self["time"]) - 1, 0)
        for index in np.unique(state):
            parts = (
                self[f"switching/{key}"][index] for key in ("closed", "online", "tap", "shunt")
            )
            admittance = self.source.case.network.switched(Switches(*parts)).admittance
            voltage = self["voltage"][state == index]
            power[state == index] = voltage * (admittance @ voltage.T).T.conj()
        return power

    def equals(self, other):
        names = ("time", "magnitude", "angle", "frequency")
        return all(
            self.points(name).tobytes() == other.points(name).tobytes() for name in names
        ) and all(self[name].tolist() == other[name].tolist() for name in _EXACT_ROWS)


_EXACT_ROWS = ("voltage", "switching/time", "switching/island", "notices/time", "notices/text")


def _events(events):
    return TypeAdapter(list[Event]).validate_python(list(events))


def _source(case, events=(), duration=1.0, *, seed=1, overrun=0, batch=0.5, cache=False, **grid):
    settings = GridSettings.model_validate({"case": str(case), **grid})
    span = {"duration": duration, "overrun": overrun, "batch": batch}
    return GridSource(settings, _events(events), seed=seed, cache=cache, **span)


def _finish(source, outputs=()):
    outputs = list(outputs)
    while not outputs or outputs[-1].batch.until != NEVER:
        outputs.append(source.step(()))
    records = [output.record.rows for output in outputs]
    rows = {
        key: np.concatenate([each[key] for each in records if key in each]) for key in records[0]
    }
    return Run(source, [output.batch for output in outputs], rows, outputs[-1].failure)


@pytest.fixture(scope="session")
def events():
    return _events


@pytest.fixture(scope="session")
def source():
    return _source


@pytest.fixture(scope="session")
def finish():
    return _finish


@pytest.fixture(scope="session")
def simulate():
    def run(*arguments, **options):
        result = _finish(_source(*arguments, **options))
        assert result.failure is None
        return result

    return run


@pytest.fixture(scope="session")
def andes_cases():
    import andes

    return Path(andes.__file__).parent / "cases"


@pytest.fixture
def plain_andes(caplog):
    """The bare script's functions, and its voltages at given instants."""
    from benchmarks import bare_andes
    from testbed.grid.andes_session import new_system

    caplog.set_level(logging.CRITICAL, "andes")
    if not _generated:
        _generated.append(new_system())  # under a lock, which a plain script would not take

    def voltages(system, times, step=0.02):
        system.TDS.config.criteria = 0
        bare_andes.simulate(system, times[-1], step)
        series = system.dae.ts
        magnitude, angle = (
            np.column_stack([np.interp(times, series.t, series.y[:, k]) for k in variable.a])
            for variable in (system.Bus.v, system.Bus.a)
        )
        return magnitude * np.exp(1j * angle)

    bare_andes.voltages = voltages
    return bare_andes


_generated = []


@pytest.fixture
def small_case():
    """ANDES tables: machines at 1 and 2, a load at 3, and a spur over 4 to a load at 5."""
    line = {"r": 0.01, "x": 0.1, "b": 0.02}
    return {
        "Bus": [{"idx": bus} for bus in range(1, 6)],
        "Slack": [{"idx": 1, "bus": 1, "v0": 1.02}],
        "PV": [{"idx": 2, "bus": 2, "p0": 0.5, "v0": 1.01}],
        "PQ": [{"bus": 3, "p0": 0.8, "q0": 0.2}, {"bus": 5, "p0": 0.2, "q0": 0.05}],
        "Line": [
            {"bus1": start, "bus2": end, **line}
            for start, end in [(1, 2), (1, 3), (2, 3), (3, 4), (4, 5)]
        ],
        "GENCLS": [{"idx": bus, "bus": bus, "gen": bus, "M": 10, "D": 20} for bus in (1, 2)],
    }


@pytest.fixture
def saved(tmp_path):
    def save(tables, name="case.json"):
        (tmp_path / name).write_text(json.dumps(tables))
        return str(tmp_path / name)

    return save
