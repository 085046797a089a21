"""The power flow of an assembled system, and the network and generators that it is about."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from gridcore.arrays import Bools, Complexes, Floats, Ints
from gridcore.errors import InputError, counted, described, listing, under
from gridcore.network import Branches, Machines, Network
from testbed.grid.andes_session import quiet
from testbed.grid.assembly import assemble
from testbed.grid.case import STATIC, Case, NoPowerFlow
from testbed.grid.catalogue import case_name
from testbed.grid.first_guess import starting_angles
from testbed.grid.formats.case_data import CaseData
from testbed.grid.settings import GridSettings, is_name
from testbed.grid.typical import rate_typical

_GRID_FORMING = ("GENCLS", "GENROU", "Slack", "REGCV1", "REGCV2", "REGF1", "REGF2", "REGF3")
_OTHER_INJECTIONS = ("Motor", "StaticACDC")
_FAR_END = "far end of "
_SHORT = 1e-4  # pu of impedance
_ANDES_PADDING = 1e-8  # which it adds to each line's r and x


@dataclass(frozen=True)
class Unit:
    """The ANDES device behind one row of `Network.machines`."""

    model: Any
    row: int

    @property
    def idx(self) -> Any:
        return self.model.idx.v[self.row]

    def value(self, name: str) -> float:
        return float(getattr(self.model, name).v[self.row])


@dataclass(frozen=True, eq=False)
class SolvedCase:
    case: Case
    system: Any  # after the power flow
    units: list[Unit]


def solve_case(settings: GridSettings) -> SolvedCase:
    with quiet():
        system, data = assemble(settings)
        with under("case"):
            try:
                return _solve(system, data, settings)
            except NoPowerFlow as error:
                unsolved = error  # `under` would keep only its message
            except (ArithmeticError, LookupError, TypeError, ValueError, RuntimeError) as error:
                if isinstance(error, InputError):
                    raise
                cause = f"{data.source}: ANDES cannot set this case up: {described(error)}"
                raise InputError(cause) from error
    raise unsolved


def positions(system: Any, buses: Any) -> Ints:
    return np.array([system.Bus.uid[bus] for bus in buses], dtype=np.int64)


def _solve(system: Any, data: CaseData, settings: GridSettings) -> SolvedCase:
    numbers = _bus_numbers(system.Bus.idx.v, data)
    closed = np.array(system.Line.u.v, dtype=bool)
    live = _live_buses(system, data, numbers, closed)
    _even_out_line_ends(system)
    if not system.setup():
        raise InputError(f"{data.source}: a device refers to another that the case does not have.")
    branches = _branches(system, closed)
    system.Line.r.v -= _ANDES_PADDING
    system.Line.x.v -= _ANDES_PADDING
    stored = system.Bus.v0.v.copy()
    _start_short_branches_level(system, branches)
    unsolved = _network(system, data, settings, numbers, branches)
    running = system.Slack.u.v > 0
    slack, slack_angle = positions(system, system.Slack.bus.v)[running], system.Slack.a0.v[running]
    system.Bus.a0.v[:] = starting_angles(unsolved, system.Bus.a0.v, slack, slack_angle)
    if cause := _run_power_flow(system, data, numbers):
        error = NoPowerFlow(cause, "case")
        error.network, error.slack_angle = unsolved, float(slack_angle[0])
        raise error
    if not is_name(settings.case):
        _note_departure(data, numbers, live * (stored != 1) * (system.Bus.v.v - stored))
    rate_typical(system)

    units = _units(system)
    network = _network(system, data, settings, numbers, branches)
    voltage = live * system.Bus.v.v * np.exp(1j * system.Bus.a.v)
    generation = np.zeros(len(network), complex)
    for model in system.StaticGen.models.values():
        if model.n:
            power = model.u.v * (model.p.v + 1j * model.q.v)
            np.add.at(generation, positions(system, model.bus.v), power)
    load = np.where(
        network.has_load, generation - voltage * (network.admittance @ voltage).conj(), 0
    )
    names = [unit.model.class_name for unit in units]
    case = Case(
        network=network,
        notes=tuple(data.notes),
        voltage=voltage,
        load=load,
        generation=generation,
        models=tuple(STATIC if each in ("PV", "Slack") else each for each in names),
        forms_grid=np.isin(names, _GRID_FORMING),
    )
    static = sum(np.equal(case.models, STATIC) & network.machines.online)
    if static and case.has_dynamics:
        note = (
            f"{counted(static, 'generator')} without a dynamic model: each holds its voltage "
            "whatever happens. `dynamics: typical` would give it one."
        )
        case = replace(case, notes=(*case.notes, note))
    return SolvedCase(case, system, units)


def _network(
    system: Any, data: CaseData, settings: GridSettings, numbers: Ints, branches: Branches
) -> Network:
    slack = system.Slack.bus.v[int(np.argmax(system.Slack.u.v))]
    return Network(
        name=case_name(settings.case),
        bus=numbers,
        bus_name=tuple(map(str, system.Bus.name.v)),
        base_kv=system.Bus.Vn.v.copy(),
        base_mva=float(data.base_mva),
        frequency=float(system.config.freq),
        reference=system.Bus.uid[slack],
        shunt=_shunts(system),
        has_load=_has_load(system),
        branches=branches,
        machines=_machines(system, _units(system)),
    )


def _bus_numbers(indices: list[Any], data: CaseData) -> Ints:
    """ANDES lets any text name a bus. Those buses are numbered on from the highest number."""
    numbers: dict[int, int] = {}
    taken: set[int] = set()
    for position, index in enumerate(indices):
        text = str(index).removesuffix(".0")
        if text.isdecimal() and len(text) < 19 and int(text) not in taken:
            numbers[position] = int(text)
            taken.add(int(text))
    named = [position for position in range(len(indices)) if position not in numbers]
    numbers |= {position: k for k, position in enumerate(named, start=max(taken, default=0) + 1)}
    if named:
        pairs = (f"'{indices[position]}' is {numbers[position]}" for position in named)
        data.notes.append(f"Buses without a number were given one: {listing(pairs)}.")
    return np.array([numbers[position] for position in range(len(indices))], dtype=np.int64)


def _live_buses(system: Any, data: CaseData, numbers: Ints, closed: Bools) -> Bools:
    """Find the buses that a slack bus feeds, and keep the others out of ANDES' power flow."""
    start, end = positions(system, system.Line.bus1.v), positions(system, system.Line.bus2.v)
    island = _groups(len(numbers), start[closed], end[closed])
    slack, others = (
        island[positions(system, model.bus.v)][np.array(model.u.v, dtype=bool)]
        for model in (system.Slack, system.PV)
    )
    if not len(slack):
        raise InputError(f"{data.source}: the case has no slack bus with a running generator.")
    if unfed := set(others) - set(slack):
        buses = listing(numbers[island == min(unfed)])
        raise InputError(
            f"{data.source}: the island of buses {buses} has generators but no slack bus, so it "
            "has no power flow. Give it one, or take its generators out of service."
        )
    live = np.isin(island, slack)
    system.Line.u.v = list((closed & live[start]).astype(float))
    if not live.all():
        data.notes.append(
            f"No generator feeds these buses at the start: {listing(numbers[~live])}."
        )
    return live


def _even_out_line_ends(system: Any) -> None:
    """ANDES' equations use a line's from-end shunt at both ends. Add what the far end lacks."""
    line = system.Line
    for row in range(line.n):
        g, b = line.g2.v[row] - line.g1.v[row], line.b2.v[row] - line.b1.v[row]
        if line.u.v[row] and (g or b):
            start, end = line.bus1.v[row], line.bus2.v[row]
            kv = line.Vn1.v[row] * system.Bus.get("Vn", end) / system.Bus.get("Vn", start)
            bases = {"Sn": line.Sn.v[row], "Vn": kv}
            system.add("Shunt", {"idx": f"{_FAR_END}{row}", "bus": end, "g": g, "b": b} | bases)


def _start_short_branches_level(system: Any, branches: Branches) -> None:
    """A first guess that differs across a jumper would drive a current that Newton never tames."""
    short = branches.closed & (np.abs(branches.impedance) < _SHORT) & (branches.tap == 1)
    group = _groups(system.Bus.n, branches.from_bus[short], branches.to_bus[short])
    first = np.unique(group, return_index=True)[1]
    magnitude, angle = system.Bus.v0.v[first], system.Bus.a0.v[first]
    for model in system.PV, system.Slack:
        running = model.u.v > 0
        held = group[positions(system, model.bus.v)[running]]
        magnitude[held] = model.v0.v[running]
        if model is system.Slack:
            angle[held] = model.a0.v[running]
    system.Bus.v0.v[:], system.Bus.a0.v[:] = magnitude[group], angle[group]


def _groups(buses: int, start: Ints, end: Ints) -> Ints:
    """A label that the buses joined by these branches share."""
    graph = csr_array((np.ones(len(start)), (start, end)), shape=(buses, buses))
    return connected_components(graph, directed=False)[1]


def _run_power_flow(system: Any, data: CaseData, numbers: Ints) -> str | None:
    """Gives the cause if it fails."""
    flow = system.PFlow
    flow.config.report = 0
    # ANDES reuses its analysis of the matrix although zeros come and go, which can crash KLU.
    flow.config.linsolve = 1
    try:
        converged = flow.run()
    except (ArithmeticError, IndexError):  # a singular matrix, or a failure at the first step
        converged = False
    if converged and system.Bus.v.v.min() > 0.05:
        # ANDES stops at 1e-6 pu, which a grid at rest would show as a faint swing.
        for _ in range(2):
            flow.nr_step()
        flow.x_sol, flow.y_sol = system.dae.x.copy(), system.dae.y.copy()
        return None
    mismatch = np.hypot(system.dae.g[system.Bus.a.a], system.dae.g[system.Bus.v.a])
    if converged:
        symptom = f"it ends with no voltage at bus {numbers[np.argmin(system.Bus.v.v)]}"
    elif np.isfinite(mismatch).all():
        worst = int(np.argmax(mismatch))
        symptom = f"{mismatch[worst]:.3g} pu of power is left unbalanced at bus {numbers[worst]}"
    else:
        symptom = "its equations are singular"
    return (
        f"{data.source}: the power flow does not converge: {symptom}. The load may be more than "
        "the network can carry, or an impedance, ratio or base may be wrong. Saving the case with "
        "solved voltages also helps."
    )


def _note_departure(data: CaseData, numbers: Ints, departure: Floats) -> None:
    worst = int(np.argmax(np.abs(departure)))
    if abs(departure[worst]) > 0.01:
        data.notes.append(
            f"The power flow differs from the voltages in the file, by {departure[worst]:+.3f} pu "
            f"at bus {numbers[worst]}. It applies no reactive limits and no tap control."
        )


def _branches(system: Any, closed: Bools) -> Branches:
    line = system.Line
    shared = (line.g.v + 1j * line.b.v) / 2
    if not np.all(line.tap.v):
        raise ValueError(f"branch {line.idx.v[int(np.argmin(line.tap.v))]} has a tap ratio of 0")
    return Branches(
        from_bus=positions(system, line.bus1.v),
        to_bus=positions(system, line.bus2.v),
        impedance=line.r.v + 1j * line.x.v,
        from_shunt=shared + line.g1.v + 1j * line.b1.v,
        to_shunt=shared + line.g2.v + 1j * line.b2.v,
        tap=line.tap.v * np.exp(1j * line.phi.v),
        closed=closed,
    )


def _shunts(system: Any) -> Complexes:
    total = switched_shunts(system)
    fixed = system.Shunt
    own = [not str(name).startswith(_FAR_END) for name in fixed.idx.v]
    np.add.at(total, positions(system, fixed.bus.v), own * fixed.u.v * (fixed.g.v + 1j * fixed.b.v))
    return total


def switched_shunts(system: Any) -> Complexes:
    """(n,) the admittance of the shunts that switch by themselves, as they now stand."""
    total, model = np.zeros(system.Bus.n, complex), system.ShuntSw
    if model.n:
        admittance = model.u.v * (1j * model.beff.v + model.geff.v)
        np.add.at(total, positions(system, model.bus.v), admittance)
    return total


def _has_load(system: Any) -> Bools:
    loads = system.PQ
    has_load = np.zeros(system.Bus.n, bool)
    draws = (loads.u.v > 0) & ((loads.p0.v != 0) | (loads.q0.v != 0))
    has_load[positions(system, loads.bus.v)[draws]] = True
    for group in _OTHER_INJECTIONS:
        for model in system.groups[group].models.values():
            has_load[positions(system, model.bus.v)[model.u.v > 0]] = True
    return has_load


def _units(system: Any) -> list[Unit]:
    """Each generator's running dynamic models, or else itself, in the case's order."""
    dynamic: dict[Any, list[Unit]] = {}
    for group in "SynGen", "RenGen", "DG":
        for model in system.groups[group].models.values():
            for row, generator in enumerate(model.gen.v):
                if model.u.v[row] or not system.StaticGen.get("u", generator):
                    dynamic.setdefault(generator, []).append(Unit(model, row))
    static = [Unit(model, row) for model in (system.Slack, system.PV) for row in range(model.n)]
    if all(isinstance(unit.idx, int | float) for unit in static):
        static.sort(key=lambda unit: unit.idx)
    return [each for unit in static for each in dynamic.get(unit.idx, [unit])]


def _machines(system: Any, units: list[Unit]) -> Machines:
    def synchronous(*names: str) -> np.ndarray:
        values = np.full(len(units), np.nan)
        for index, unit in enumerate(units):
            if unit.model.group == "SynGen":
                values[index] = unit.value(next(key for key in names if key in unit.model.params))
        return values

    return Machines(
        bus=positions(system, [unit.model.bus.v[unit.row] for unit in units]),
        transient_reactance=synchronous("xd1"),
        subtransient_reactance=synchronous("xd2", "xd1"),
        inertia=synchronous("M") / 2,
        rating=np.array([unit.value("Sn") for unit in units]) / system.config.mva,
        online=np.array([unit.value("u") > 0 for unit in units]),
    )
