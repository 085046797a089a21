from dataclasses import replace

import numpy as np
import pytest

from estimators.placement.next_sites import OperatingPoint, next_sites
from estimators.sparse import NonlinearWls
from gridcore.channels import Channels


def point_of(network, voltage):
    power = -voltage * (network.admittance @ voltage).conj()
    return OperatingPoint(network, voltage, power * (np.arange(len(network)) > 0))


def information(meters, network, voltage):
    """HᵀWH in the real and imaginary parts of V, by finite differences."""
    if not len(meters.channels):
        return 0
    steps = 1e-6 * np.kron([[1], [1j]], np.eye(len(network)))
    ahead, behind = (meters.channels.measure(network, voltage + s * steps) for s in (1, -1))
    rows = (ahead - behind) / 2e-6 / meters.sigma(meters.channels.measure(network, voltage))
    return (rows @ rows.conj().T).real


def error_of(gain, voltage):
    turn = np.concatenate([-voltage.imag, voltage.real]) / np.linalg.norm(voltage)
    covariance = np.linalg.inv(gain)
    return np.sqrt((covariance.trace() - turn @ covariance @ turn) / len(voltage))


@pytest.mark.parametrize("rtus", ["all", []])
@pytest.mark.parametrize("by", ["variance", "entropy"])
def test_each_site_is_the_best_by_dense_algebra(mesh, bench_of, by, rtus):
    network, voltage = mesh
    installed = bench_of(network, voltage, pmus=[4], rtus=rtus).context
    free = [bus for bus in range(12) if bus != 4]
    candidates = bench_of(network, voltage, pmus=free).context.pmus
    plan = next_sites(point_of(*mesh), installed.rtus, installed.pmus, candidates, 7, by)

    gain = np.eye(24) + sum(information(each, *mesh) for each in (installed.rtus, installed.pmus))
    first = np.linalg.slogdet(gain)[1]
    added = {bus: information(bench_of(*mesh, pmus=[bus]).context.pmus, *mesh) for bus in free}
    for step, site in enumerate(plan.sites, 1):
        errors = {bus: error_of(gain + each, voltage) for bus, each in added.items()}
        entropies = {bus: (first - np.linalg.slogdet(gain + h)[1]) / 2 for bus, h in added.items()}
        left = errors if by == "variance" else entropies
        assert left[site] == pytest.approx(min(left.values()), rel=1e-4)
        assert plan.error[step] == pytest.approx(errors[site], rel=1e-4)
        assert plan.entropy[step] == pytest.approx(entropies[site], rel=1e-4)
        gain = gain + added.pop(site)


def test_the_expected_error_is_what_an_estimator_then_makes(mesh, bench_of):
    network, voltage = mesh
    context = bench_of(*mesh).context
    candidates = bench_of(*mesh, pmus="all").context.pmus
    plan = next_sites(point_of(*mesh), context.rtus, context.pmus, candidates, 2, "variance")

    bench, random = bench_of(*mesh, pmus=plan.sites), np.random.default_rng(0)
    channels = Channels.join([bench.context.rtus.channels, bench.context.pmus.channels])
    solver, squares = NonlinearWls(network, channels), []
    for _ in range(600):
        scan, frame = bench.scan(random=random), bench.frame(random=random)
        fit = solver.solve(np.r_[scan.value, frame.phasor], np.r_[scan.sigma, frame.sigma], voltage)
        squares.append(bench.error(fit) ** 2)
    assert np.sqrt(np.mean(squares)) == pytest.approx(plan.error[-1], rel=0.1)


def test_the_error_after_a_disturbance_is_that_of_a_kalman_filter(mesh, bench_of):
    network, voltage = mesh
    point, context = point_of(*mesh), bench_of(*mesh).context
    candidates = bench_of(*mesh, pmus="all").context.pmus
    plan = next_sites(point, context.rtus, context.pmus, candidates, 3, "tracker")

    load, machine = point.load.conj() / np.abs(voltage) ** 2, np.isin(np.arange(12), [0, 8])
    impedance = np.linalg.inv(network.admittance.toarray() + np.diag(load + machine / 1j))
    change = impedance * np.hypot(0.1 * np.abs(load), 0.01 * machine)
    prior = change @ change.conj().T

    def error(sites):
        meters = bench_of(*mesh, pmus=sites).context.pmus
        rows = meters.channels.matrix(network).toarray()
        noise = np.diag(2 * meters.sigma(rows @ voltage) ** 2)
        seen = rows @ prior
        left = prior - seen.conj().T @ np.linalg.solve(seen @ rows.conj().T + noise, seen)
        turn = voltage / np.linalg.norm(voltage)
        return np.sqrt((left.trace() - turn.conj() @ left @ turn / 2).real / 12)

    for step in range(3):
        before = plan.sites[:step].tolist()
        least = min(error([*before, bus]) for bus in range(12) if bus not in before)
        assert error(plan.sites[: step + 1]) == pytest.approx(least, rel=1e-3)
        assert plan.error[step + 1] == pytest.approx(least, rel=1e-2)


def test_a_dead_bus_adds_nothing_to_the_expected_error(mesh, bench_of, opened):
    network, voltage = mesh
    cut, voltage = opened(network, len(network.branches) - 1), voltage * (np.arange(12) < 11)
    context = bench_of(cut, voltage, rtus=range(11)).context
    candidates = bench_of(cut, voltage, pmus=range(11)).context.pmus
    point = replace(point_of(*mesh), network=cut, voltage=voltage)
    for by in ("variance", "tracker"):
        assert next_sites(point, context.rtus, context.pmus, candidates, 2, by).error[-1] < 0.01
