"""What breaks other estimators, put to each method that rests directly on the sparse core."""

from dataclasses import replace

import numpy as np
import pytest

from estimators.registry import estimator_class
from gridcore.errors import InputError

METHODS = ["wls", "pmu_linear", "two_pass", "two_step", "hybrid_wls"]
HYBRIDS = METHODS[2:]


def shifters(degrees):
    return {"tap": dict.fromkeys([6, 7, 15], np.exp(1j * np.radians(degrees)))}


GRIDS = {
    "plain": {},
    "30° shifters": shifters(30),
    "150° shifters": shifters(150),
    "-150° shifters": shifters(-150),
    "30° shifter in a loop": {"tap": {6: np.exp(1j * np.pi / 6)}},
    "branches of 1e-6 pu": {"impedance": {1: 1e-6j, 8: 1e-6, 15: 1e-6j}},
    "a transformer of 1e-6 pu": {"impedance": {15: 1e-6j}, "tap": {15: 1.05 * np.exp(2.6j)}},
    "no current on 1e-6 pu": {"impedance": {15: 1e-6j}, "passive": [11], "bare": True},
    "zero currents": {"passive": [11], "bare": True},
    "a series capacitor": {"impedance": {3: -0.01j}},
    "parallel circuits": {"extra": [(0, 1), (1, 0), (11, 10)]},
    "large bus numbers out of order": {"numbers": [900001, 7, 2**40, *range(60, 51, -1)]},
}


@pytest.fixture
def hard(request, grid_of, mesh_lines):
    options = dict(GRIDS[request.param])
    bare, lines = options.pop("bare", False), mesh_lines + options.pop("extra", [])
    network, voltage = grid_of(lines, **options)
    if bare:  # nothing at all flows on the last branch
        charging = network.branches.to_shunt * (np.arange(len(lines)) != 15)
        branches = replace(network.branches, from_shunt=charging, to_shunt=charging)
        network = replace(network, branches=branches, shunt=0 * network.shunt)
        voltage[11] = voltage[10]
    return network, voltage * np.exp(2.5j)


def built(method, bench, **settings):
    kind = estimator_class(method)
    return kind(bench.context, kind.Settings(**settings))


def step(estimator, bench, time=0.0, random=None):
    """The estimate after a scan and a frame."""
    after_scan = estimator.on_scan(bench.scan(time, random))
    return estimator.on_frame(bench.frame(time, random)) or after_scan


def pmus_for(method):
    return "all" if method == "pmu_linear" else [1, 6, 10]


@pytest.mark.parametrize("hard", GRIDS, indirect=True)
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("currents", [False, True], ids=["", "current magnitudes"])
def test_a_cold_start_recovers_the_state(hard, bench_of, method, currents):
    bench = bench_of(*hard, pmus=pmus_for(method), currents=currents)
    exact = step(built(method, bench, bad_data=True), bench)
    assert bench.error(exact).max() < 1e-7
    assert not exact.rejected

    noisy = step(built(method, bench), bench, random=np.random.default_rng(0))
    assert noisy.converged
    assert bench.error(noisy).max() < 0.015


@pytest.mark.parametrize("method", ["wls", "pmu_linear", "two_step", "hybrid_wls"])
def test_the_stated_sigma_is_the_spread_of_the_errors(mesh, bench_of, method):
    bench, random = bench_of(*mesh, pmus=pmus_for(method)), np.random.default_rng(0)
    estimator = built(method, bench)
    estimates = [step(estimator, bench, time, random) for time in range(400)]
    absolute = [np.abs(each.voltage - bench.voltage) for each in estimates]
    errors = [bench.error(each) for each in estimates] if method == "wls" else absolute
    spread = np.sqrt(np.mean(np.square(errors), axis=0))
    assert np.median([each.sigma for each in estimates], axis=0) == pytest.approx(spread, rel=0.12)
    states = 23 if method == "wls" else 24
    freedom = (estimates[-1].redundancy - 1) * states
    assert np.mean([each.objective for each in estimates]) == pytest.approx(freedom, rel=0.04)


@pytest.mark.parametrize("method", METHODS)
def test_a_split_into_islands_is_followed(mesh, bench_of, opened, method):
    bench = bench_of(*mesh, pmus=pmus_for(method))
    estimator = built(method, bench)
    step(estimator, bench)
    east = np.arange(12) >= 5
    split = bench.at(bench.voltage * np.where(east, 0.98 * np.exp(2j), 1), opened(mesh[0], 6, 7))
    ratio = step(estimator, split, 1.0).voltage / split.voltage
    for part in (ratio[east], ratio[~east]):
        turn = np.exp(1j * np.angle(part[0])) if method == "wls" else 1
        assert np.abs(part - turn).max() < 1e-6


@pytest.mark.parametrize("method", HYBRIDS)
def test_islands_turn_apart_between_scans(mesh, bench_of, opened, method):
    bench = bench_of(opened(mesh[0], 6, 7), mesh[1], pmus=[1, 6])
    estimator = built(method, bench)
    step(estimator, bench)
    for frame in range(1, 12):
        moved = bench.at(bench.voltage * np.exp(frame * np.where(np.arange(12) >= 5, 0.4j, -0.7j)))
        estimate = estimator.on_frame(moved.frame(frame / 50))
        assert estimate.voltage == pytest.approx(moved.voltage, abs=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_a_dead_bus_is_zero_and_comes_back(mesh, bench_of, opened, method):
    bench = bench_of(*mesh, pmus=pmus_for(method))
    estimator = built(method, bench)
    step(estimator, bench)
    dead = bench.at(bench.voltage * (np.arange(12) != 11), opened(mesh[0], 15))
    assert dead.error(step(estimator, dead, 1.0)).max() < 1e-6
    assert bench.error(step(estimator, bench, 2.0)).max() < 1e-6


@pytest.mark.parametrize("method", HYBRIDS)
def test_the_angle_reference_survives_the_loss_of_any_pmu(mesh, bench_of, method):
    bench = bench_of(*mesh, pmus=[0, 6, 10])
    estimator = built(method, bench)
    step(estimator, bench)
    for frame, lost in enumerate([[0], [1], [2], [0, 1], [1, 2], [0, 2], []], start=1):
        turned = bench.at(bench.voltage * np.exp(1.1j * frame))
        estimate = estimator.on_frame(turned.frame(frame / 50, lost=lost))
        assert estimate.voltage == pytest.approx(turned.voltage, abs=1e-6)

    blind = estimator.on_frame(turned.frame(1.0, lost=[0, 1, 2]))
    assert blind.voltage == pytest.approx(turned.voltage, abs=1e-6)
    assert estimator.on_scan(bench.scan(2.0)).voltage == pytest.approx(turned.voltage, abs=1e-6)


@pytest.mark.parametrize("method", HYBRIDS)
def test_before_any_scan_a_hybrid_gives_only_what_its_pmus_see(mesh, bench_of, method):
    bench = bench_of(mesh[0], mesh[1] * 1j, pmus=[0])
    voltage = built(method, bench).on_frame(bench.frame()).voltage
    assert np.flatnonzero(np.isfinite(voltage)).tolist() == [0, 1, 4]
    assert voltage[[0, 1, 4]] == pytest.approx(bench.voltage[[0, 1, 4]], abs=1e-6)


@pytest.mark.parametrize("method", HYBRIDS)
def test_phasors_fill_in_a_bus_that_the_scan_cannot_see(mesh, bench_of, method):
    bench = bench_of(mesh[0], mesh[1] * 1j, pmus=[10], rtus=range(10))
    assert step(built(method, bench), bench).voltage == pytest.approx(bench.voltage, abs=1e-6)


@pytest.mark.parametrize("method", HYBRIDS)
def test_a_pmu_whose_angle_cannot_be_tied_to_the_scan_spoils_nothing(mesh, bench_of, method):
    bench = bench_of(mesh[0], mesh[1] * 1j, pmus=["V:12"], rtus=range(10))
    error = bench.error(step(built(method, bench), bench))
    assert error[:11].max() < 1e-6
    assert np.isnan(error[11])


@pytest.mark.parametrize("method", ["pmu_linear", *HYBRIDS])
def test_a_slower_fleet_is_carried_between_its_frames(mesh, bench_of, method):
    bench = bench_of(*mesh, pmus=[0, 3, 6, 9, 10])
    pmus = replace(bench.context.pmus, period=np.array([0.02, 0.02, 0.1, 0.1, 0.1]))
    bench = replace(bench, context=replace(bench.context, pmus=pmus))
    estimator = built(method, bench)
    estimator.on_scan(bench.scan())
    for index in range(7):
        due = (pmus.period < 0.1) | (index % 5 == 0)
        now = bench.at(bench.voltage * np.exp(2j * np.pi * 0.5 * index / 50))
        frame = now.frame(index / 50, lost=np.flatnonzero(~due), slip=0.5)
        estimate = estimator.on_frame(replace(frame, due=due))
        assert estimate.voltage == pytest.approx(now.voltage, abs=1e-6)


@pytest.mark.parametrize("method", ["two_step", "hybrid_wls"])
def test_doubting_an_old_scan_pays_after_a_disturbance(mesh, bench_of, method):
    before = bench_of(*mesh, pmus=[1, 6])
    injected = np.eye(12)[7] * (-0.5 + 0.5j)
    after = before.at(mesh[1] + np.linalg.solve(mesh[0].admittance - 2j * np.eye(12), injected))
    errors = {}
    for adaptive in (False, True):
        estimator, random = built(method, before, adaptive=adaptive), np.random.default_rng(0)
        at_rest = step(estimator, before, random=random).voltage
        errors[adaptive] = at_rest, after.error(estimator.on_frame(after.frame(1.0, random))).mean()
    assert np.array_equal(errors[True][0], errors[False][0])
    assert errors[True][1] < 0.5 * errors[False][1]


@pytest.mark.parametrize("method", METHODS)
def test_a_method_without_its_meters_says_what_to_add(mesh, bench_of, method):
    if method != "wls":
        with pytest.raises(InputError, match=f"{method} needs phasors.*pmus:"):
            built(method, bench_of(*mesh))
    if method != "pmu_linear":
        with pytest.raises(InputError, match=f"{method} needs SCADA.*rtus:"):
            built(method, bench_of(*mesh, pmus="all", rtus=[]))
