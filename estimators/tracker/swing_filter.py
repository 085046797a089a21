"""An extended Kalman filter on the few directions in which a grid really moves.

Its state is, in order: the current of each port (two parts), the loads' two voltage exponents, and
six states for each group of machines. Readings depend on all but the last four of the six, so
these *seen* states come first, and the update works on them alone:

    M = JᵀWJ        P ← P − P[:, seen]·(I + M·P[seen, seen])⁻¹·M·P[seen, :]

Up to MOST_GROUPS machines, each is a group. Beyond that, neighbours share their corrections,
while each still swings by itself in the model; so the dense algebra does not grow with the grid.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from estimators.tracker import machines
from estimators.tracker.machines import ANGLE, LOAD_ANGLE, MAGNITUDE, SPEED, STATES
from estimators.tracker.model import GridModel
from gridcore.arrays import Complexes, Floats, Ints
from gridcore.network import Network

MOST_GROUPS = 32
MOST_PORTS = 12
# Process noise per second that all machines share: a clock's steps, and the system's frequency.
COMMON_NOISE = np.array([0.0, 2e-3, 1e-3, 0.0, 0.0, 1e-3]) ** 2
COMMON_SHARE = 0.5  # of the doubt about governors, since all answer one frequency
EXPONENT_PRIOR = 0.5**2
PORT_NOISE = 0.01  # per second, as a share of a port's variance
SURPRISE_MEMORY = 0.15  # s
SURPRISE_GAIN = 3.0  # 1/s
SURPRISE_LEVEL = 1.5
JUMP_SHARE = 1.0


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """How one frame's C readings depend on the o seen states, and how surely they are known."""

    voltage: Complexes  # (o, n) ∂V/∂state
    scale: Floats  # (C,) √W; 0 for a missing reading
    whitened: Floats  # (o, 2C) (√W·J)ᵀ, real and imaginary parts in turn
    information: Floats  # (o, o) M


@dataclass(frozen=True, eq=False)
class Surprise:
    """One frame's innovation ν, whose covariance is S."""

    weighted: Complexes  # (C,) S⁻¹ν
    pull: Floats  # (o,) JᵀS⁻¹ν
    precision: Floats  # (o, o) JᵀS⁻¹J
    correction: Floats  # of the whole state


class SwingFilter:
    def __init__(self, model: GridModel) -> None:
        self._group = _grouped(model.network, model.data.reactance)
        self._groups = int(self._group.max(initial=-1)) + 1
        self._member = self._group == np.arange(self._groups)[:, None]
        self._extras = 2 * len(model.ports) + 2
        self.covariance = np.zeros((self._extras + STATES * self._groups,) * 2)
        self.covariance[:2, :2] = EXPONENT_PRIOR * np.eye(2)
        self._add_common(np.array([0, 0, 0.3, 0, 0, 0]) ** 2)  # frequency need not be nominal
        self._log_noise = np.zeros(self._groups)
        self._drift = np.zeros((2, self._groups))
        self.adopt(model)

    @property
    def seen(self) -> int:
        return self._extras + 2 * self._groups

    def adopt(self, model: GridModel) -> None:
        """Go on with this model, whose circuit is new. Its ports must be the filter's."""
        self.model = model
        sheet, circuit = model.network.machines, model.circuit
        weights = self._member * model.data.inertia * np.where(sheet.online, 1, 1e-9)
        self._mean = weights / weights.sum(axis=1, keepdims=True)
        self._base_state = self._mean @ (model.state[MAGNITUDE] + 1j * model.state[ANGLE])
        injection = np.zeros((len(model.network), self._groups), dtype=complex)
        np.add.at(injection, (sheet.bus, self._group), circuit.norton * model.emf)
        responses = np.hstack([circuit.response(model.ports), circuit.solve(injection)])
        self._responses = np.ascontiguousarray(responses.T)
        self._traces = np.ascontiguousarray((circuit.meters @ responses).T)
        self._transition: tuple[float, Floats] | None = None
        self._transition_age = 0.0

    def predict(self, step: float) -> None:
        if self._transition is None or abs(self._transition[0] - step) > 1e-6:
            self._transition, self._transition_age = (step, self._linearised(step)), 0.0
        transition = self._transition[1]
        self._transition_age += step
        if self._transition_age > 0.2:
            self._transition = None
        self.model.advance(step)

        extras, covariance = self._extras, self.covariance
        covariance[extras:] = transition @ covariance
        covariance[:, extras:] = covariance @ transition.T
        active = machines.RATE_DOUBT[:, None] * (self.model.activity @ self._mean.T)
        self._add_own(step * (active + machines.RESTING_NOISE[:, None] * np.exp(self._log_noise)))
        common = COMMON_NOISE.copy()
        common[-1] += COMMON_SHARE * active[-1].sum() / max(self._groups, 1)
        self._add_common(step * common)
        ports = np.arange(extras - 2)
        covariance[ports, ports] *= 1 + PORT_NOISE * step

    def sensitivity(self, weight: Floats) -> Sensitivity:
        model, ports = self.model, len(self.model.ports)
        turn = np.exp(
            self._mean @ (model.state[MAGNITUDE] + 1j * model.state[ANGLE]) - self._base_state
        )
        factor = np.concatenate([model.port_phase(), turn])[:, None]
        load = model.circuit.solve(model.load_currents().T)
        scale = np.sqrt(weight)

        def stacked(rows: Complexes, load_rows: Complexes) -> Complexes:
            rows = rows * factor
            own, groups = rows[:ports], rows[ports:]
            return np.concatenate([own, 1j * own, load_rows, groups, 1j * groups])

        traces = stacked(self._traces, (model.circuit.meters @ load).T)
        traces *= scale
        whitened = np.ascontiguousarray(traces).view(float)
        return Sensitivity(stacked(self._responses, load.T), scale, whitened, whitened @ whitened.T)

    def weigh(self, sensitivity: Sensitivity, innovation: Complexes) -> Surprise:
        """Set one frame's innovation against what the filter expected. Nothing is changed."""
        information, white = sensitivity.information, innovation * sensitivity.scale
        gradient = sensitivity.whitened @ white.view(float)
        solved = self._discounted(information, np.column_stack([information, gradient]))
        correction = self.covariance[:, : self.seen] @ solved[:, -1]
        white -= (correction[: self.seen] @ sensitivity.whitened).view(complex)
        return Surprise(white * sensitivity.scale, solved[:, -1], solved[:, :-1], correction)

    def update(self, sensitivity: Sensitivity, surprise: Surprise, step: float) -> None:
        """Correct the model by one frame, `step` seconds after the last."""
        seen, covariance = self.seen, self.covariance
        covariance -= covariance[:, :seen] @ (surprise.precision @ covariance[:seen])
        self.covariance = (covariance + covariance.T) / 2
        self._apply(surprise.correction, surprise.correction[:seen] @ sensitivity.voltage)
        self._adapt(surprise.pull, surprise.precision.diagonal(), step)

    def explained(self, information: Floats, doubt: Floats | float = 0.0) -> Floats:
        """(o, o) the posterior covariance of the seen states, were `doubt` (g,) added to E's."""
        prior = self.covariance[: self.seen, : self.seen].copy()
        own = np.arange(self._extras, self.seen)
        prior[own, own] += np.tile(self._mean @ (doubt * np.ones(len(self._group))), 2)
        return np.linalg.solve(np.eye(self.seen) + prior @ information, prior)

    def variance(self, sensitivity: Sensitivity) -> Floats:
        """(n,) the mean square error that the filter expects of each voltage."""
        parts = np.ascontiguousarray(sensitivity.voltage).view(float)
        squares = (parts * (self.covariance[: self.seen, : self.seen] @ parts)).sum(axis=0)
        return np.maximum(squares[::2] + squares[1::2], 0)

    def shake(self, doubt: Floats, acceleration: Floats) -> None:
        """Allow for a sudden change: `doubt` (g,) is the variance it adds to each ln E."""
        noise = np.zeros((STATES, len(doubt)))
        noise[MAGNITUDE] = noise[LOAD_ANGLE] = JUMP_SHARE * doubt
        noise[SPEED] = (0.01 * acceleration) ** 2  # the instant is known only to within a frame
        noise[-1] = (0.05 * acceleration) ** 2
        self._add_own(noise @ self._mean.T)

    def set_ports(self, model: GridModel, buses: Ints, covariance: Floats) -> None:
        """Adopt a model, and add doubt about the currents into some buses, which become ports.

        `covariance` is of their real parts and then their imaginary parts.
        """
        old = self.model.ports
        kept = np.flatnonzero(np.isin(old, model.ports) & ~np.isin(old, buses))
        kept = kept[: max(MOST_PORTS - len(buses), 0)]
        ports = np.concatenate([buses, old[kept]])
        current = np.zeros(len(model.network), dtype=complex)
        current[model.ports] = model.port_current
        model.ports, model.port_current = ports, current[ports]

        place = np.full(len(model.network), -1)
        place[ports] = np.arange(len(ports))
        staying = np.flatnonzero(place[old] >= 0)
        size = len(self.covariance) + 2 * (len(ports) - len(old))
        source = [staying, staying + len(old), np.arange(2 * len(old), len(self.covariance))]
        moved = place[old[staying]]
        target = [moved, moved + len(ports), np.arange(2 * len(ports), size)]
        origin, goal = np.concatenate(source), np.concatenate(target)
        widened = np.zeros((size, size))
        widened[np.ix_(goal, goal)] = self.covariance[np.ix_(origin, origin)]

        phase = model.port_phase()[: len(buses)]
        cosine, sine = np.diag(phase.real), np.diag(phase.imag)
        rotation = np.block([[cosine, sine], [-sine, cosine]])
        new = np.concatenate([np.arange(len(buses)), np.arange(len(buses)) + len(ports)])
        widened[np.ix_(new, new)] += rotation @ covariance @ rotation.T
        self.covariance, self._extras = widened, 2 * len(ports) + 2
        self.adopt(model)

    def _discounted(self, information: Floats, right: Floats) -> Floats:
        """(I + M·P)⁻¹·right."""
        system = information @ self.covariance[: self.seen, : self.seen]
        system.flat[:: self.seen + 1] += 1
        factors, pivots, _ = dgetrf(system)
        return dgetrs(factors, pivots, right)[0]

    def _apply(self, correction: Floats, voltage: Complexes) -> None:
        model, ports = self.model, len(self.model.ports)
        if ports:
            change = correction[:ports] + 1j * correction[ports : 2 * ports]
            model.port_current = model.port_current + change
        exponents = model.exponents + correction[2 * ports : self._extras]
        model.exponents = np.minimum(np.maximum(exponents, -2), 0.5)
        model.state = model.state + correction[self._extras :].reshape(STATES, -1)[:, self._group]
        if np.abs(correction[self._extras : self.seen]).max(initial=0) < 2e-3:
            model.voltage = model.voltage + voltage
        else:
            model.solve()

    def _adapt(self, surprise: Floats, variance: Floats, step: float) -> None:
        """Raise the process noise of a group whose corrections keep pointing the same way."""
        share = min(step / SURPRISE_MEMORY, 0.5)
        own = slice(self._extras, None)
        standard = surprise[own] / np.sqrt(np.maximum(variance[own], 1e-12))
        self._drift += share * (standard.reshape(2, -1) - self._drift)
        excess = np.minimum((self._drift**2).sum(axis=0) * (1 / share - 0.5), 20) - SURPRISE_LEVEL
        level = self._log_noise + SURPRISE_GAIN * min(step, 0.1) * excess
        self._log_noise = np.minimum(np.maximum(level, 0), 14)

    def _linearised(self, step: float) -> Floats:
        """The machines' rows of the transition matrix over one step."""
        model, groups, extras = self.model, self._groups, self._extras
        sheet, emf = model.network.machines, model.emf
        slopes = model.data.slopes(
            model.state, model.loading(), model.set_points, model.island_speed()
        )
        slopes *= sheet.online
        # I/E = norton·(1 − V/E)
        terminal = self.sensitivity(np.zeros(self._traces.shape[1])).voltage[:, sheet.bus]
        terminal[extras : extras + groups] -= self._member * model.voltage[sheet.bus]
        terminal[extras + groups :] -= 1j * self._member * model.voltage[sheet.bus]
        loading = (terminal * (-model.circuit.norton / emf)).T

        rates = np.zeros((STATES, groups, len(self.covariance)))
        real, imaginary = (self._mean * slopes[:, part, None] for part in (STATES, STATES + 1))
        rates[:, :, : self.seen] = real @ loading.real + imaginary @ loading.imag
        own = np.arange(groups)
        local = slopes[:, :STATES] @ self._mean.T
        for state in range(STATES):
            rates[:, own, extras + state * groups + own] += local[:, state]
        transition = step * rates + np.eye(STATES * groups, rates.shape[2], extras).reshape(
            rates.shape
        )
        transition[ANGLE] += step * transition[SPEED]
        return transition.reshape(-1, rates.shape[2])

    def _add_own(self, noise: Floats) -> None:
        """Add (6, groups) variances. What moves ψ moves the angle of E with it."""
        size, groups = len(self.covariance), self._groups
        flat, slip = self.covariance.reshape(-1), noise[LOAD_ANGLE]
        noise[ANGLE] += slip
        flat[self._extras * (size + 1) :: size + 1] += noise.ravel()
        angle, load_angle = self._extras + ANGLE * groups, self._extras + LOAD_ANGLE * groups
        flat[angle * size + load_angle :: size + 1][:groups] += slip
        flat[load_angle * size + angle :: size + 1][:groups] += slip

    def _add_common(self, noise: Floats) -> None:
        for state in np.flatnonzero(noise):
            start = self._extras + state * self._groups
            block = slice(start, start + self._groups)
            self.covariance[block, block] += noise[state]


def _grouped(network: Network, reactance: Floats) -> Ints:
    """(g,) a group for each machine: that of the electrically nearest of MOST_GROUPS centres."""
    bus, branches = network.machines.bus, network.branches
    if len(bus) <= MOST_GROUPS:
        return np.arange(len(bus))
    ends = branches.from_bus, branches.to_bus
    graph = csr_array((1 / np.abs(branches.impedance), ends), shape=(len(network),) * 2)
    graph.data = 1 / graph.data
    group, nearest = np.zeros(len(bus), dtype=np.int64), np.full(len(bus), 1e6)
    for label in range(MOST_GROUPS):
        # The next centre is the machine that is strongest for its distance from the others.
        centre = np.argmax(nearest / reactance)
        distance = dijkstra(graph, directed=False, indices=bus[centre])[bus]
        group[distance < nearest] = label
        nearest = np.minimum(nearest, distance)
    return np.unique(group, return_inverse=True)[1]
