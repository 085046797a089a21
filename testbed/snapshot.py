"""Estimate a case's state from one CSV file of readings."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from estimators.snapshot import Readings, solve_snapshot
from gridcore.arrays import Floats, Ints
from gridcore.channels import Channels, Quantity
from gridcore.errors import InputError
from gridcore.network import Network
from testbed.grid.cases import load_case
from testbed.grid.settings import GridSettings
from testbed.tables import Table, read_table

_SIGMA_RANGE = 1e-12, 1e12
_LARGEST_VALUE = 1e12
_LARGEST_USUAL_VOLTAGE = 2.0


@dataclass(frozen=True, eq=False)
class State:
    """The estimate for n buses, in the case's order. An unobservable bus is NaN."""

    method: str
    bus: Ints  # (n,) numbers
    magnitude: Floats  # (n,) pu
    angle: Floats  # (n,) degrees; the slack bus has the angle that the case gives it
    sigma: Floats  # (n,) pu, root mean square of the phasor's error; NaN if the method has none
    rejected: tuple[str, ...]  # channels
    notes: tuple[str, ...]  # what the user must be told


def estimate(
    case: str | os.PathLike[str],
    readings: str | os.PathLike[str],
    method: str | None = None,
    *,
    bad_data: bool = True,
    zero_injection: bool = False,
) -> State:
    """Solve one snapshot: a CSV file with the columns channel, value and sigma, in per unit.

    A phasor has its magnitude under value, and its degrees in a fourth column, angle. The default
    method is `wls`, `pmu_linear` or `hybrid_wls`: the one that uses all the readings.
    """
    table = read_table(Path(readings), required=["channel", "value", "sigma"])
    loaded = load_case(GridSettings(case=os.fspath(case)))
    network = loaded.network
    snapshot = solve_snapshot(
        network,
        readings_of(table, network),
        method,
        slack_angle=float(np.angle(loaded.voltage[network.reference])),
        bad_data=bad_data,
        zero_injection=zero_injection,
    )
    return State(
        snapshot.method,
        network.bus,
        np.abs(snapshot.voltage),
        np.angle(snapshot.voltage, deg=True),
        snapshot.sigma,
        snapshot.rejected,
        snapshot.notes,
    )


def readings_of(table: Table, network: Network) -> Readings:
    channels = _channels(table, network)
    value, sigma = table.numbers("value"), table.numbers("sigma")
    angle = table.numbers("angle", gaps=True) if table.has("angle") else np.full(len(table), np.nan)
    is_phasor = channels.quantity <= Quantity.I
    is_voltage = np.isin(channels.quantity, (Quantity.V, Quantity.Vm))
    least, most = _SIGMA_RANGE
    mistakes = [
        (sigma <= 0, "sigma", "a standard deviation must be above zero."),
        ((sigma < least) | (sigma > most), "sigma", f"it must be from {least:g} to {most:g} pu."),
        (np.abs(value) > _LARGEST_VALUE, "value", "this is far too large for a value in per unit."),
        (is_phasor & (value < 0), "value", "a phasor's magnitude cannot be negative."),
        (
            is_phasor & np.isnan(angle),
            "channel",
            "a phasor needs its degrees, in a column called angle. A magnitude alone is Vm or Im.",
        ),
        (~is_phasor & np.isfinite(angle), "angle", "only V and I are phasors, with an angle."),
        (
            is_voltage & (value[is_voltage] > _LARGEST_USUAL_VOLTAGE).all(),
            "value",
            "voltages must be in per unit, and these look like kV or per cent.",
        ),
    ]
    for wrong, column, cause in mistakes:
        if wrong.any():
            raise InputError(f"{table.place(int(wrong.argmax()), column)}: {cause}")
    return Readings(channels, value * np.exp(1j * np.radians(np.nan_to_num(angle))), sigma)


def _channels(table: Table, network: Network) -> Channels:
    parts = []
    for row, name in enumerate(table.text("channel")):
        try:
            parts.append(Channels.named(network, [name]))
        except InputError as error:
            raise InputError(f"{table.place(row, 'channel')}: {error}") from None
    return Channels.join(parts)
