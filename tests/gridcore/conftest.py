import numpy as np
import pytest

from gridcore.network import Branches, Machines, Network


@pytest.fixture
def triangle():
    """Buses 30, 7 and 1000: two circuits 30-7, and a phase-shifting transformer 7-1000."""
    return Network(
        name="triangle",
        bus=np.array([30, 7, 1000]),
        bus_name=("A", "B", "C"),
        base_kv=np.full(3, 230.0),
        base_mva=100.0,
        frequency=50.0,
        reference=0,
        shunt=np.array([0, 0.2j, 0]),
        has_load=np.array([False, False, True]),
        branches=Branches(
            from_bus=np.array([0, 1, 1]),
            to_bus=np.array([1, 0, 2]),
            impedance=np.array([0.01 + 0.1j, 0.02 + 0.3j, 0.05j]),
            from_shunt=np.array([0.01j, 0.02j, 0]),
            to_shunt=np.array([0.03j, 0.02j, 0]),
            tap=np.array([1, 1, 1.05 * np.exp(1j * np.pi / 6)]),
            closed=np.ones(3, dtype=bool),
        ),
        machines=Machines(np.array([0]), *np.ones((4, 1)), online=np.array([True])),
    )
