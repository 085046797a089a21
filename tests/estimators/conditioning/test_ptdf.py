from dataclasses import replace

import numpy as np
import pytest

from estimators.conditioning.ptdf import TransferFit
from gridcore.channels import Channels


def test_the_sparse_fit_is_least_squares_on_the_distribution_factors(mesh):
    network, random = mesh[0], np.random.default_rng(0)
    branches = network.branches
    incidence = np.eye(12)[branches.from_bus] - np.eye(12)[branches.to_bus]
    carried = incidence / branches.impedance.imag[:, None]
    factors = carried[:, 1:] @ np.linalg.inv((incidence.T @ carried)[1:, 1:])
    injecting = ~network.zero_injection[1:]
    change = 0.1 * random.standard_normal(len(branches))
    expected = np.linalg.lstsq(factors[:, injecting], change)[0]

    names = [f"P:{network.branch_name(branch)}" for branch in range(len(branches))]
    fit = TransferFit(network, Channels.named(network, names), np.ones(12, dtype=bool))
    fit.solve(change, np.full(len(change), 1e-3))
    assert fit.injections()[1:][injecting] == pytest.approx(expected, abs=1e-3)


def test_a_bad_flow_is_dropped_for_as_long_as_it_lasts_and_a_real_step_is_not(stream_of):
    stream = stream_of()
    frames = stream.frames(3, state=stream.moving(1.5), factor=stream.on(["I:1-2"], 1.5, 1, 2))
    passed = stream.through("ptdf", frames)
    assert passed.rejected == {(index / 50, "I:1-2") for index in range(50, 100)}
    power = stream.exact[50, stream.column("V:1")] * stream.exact[50, stream.column("I:1-2")].conj()
    assert passed["suspects/error"][0] == pytest.approx(0.5 * power.real, rel=0.05)


def test_a_sub_area_takes_its_ties_as_injections_and_ignores_the_rest(stream_of):
    stream = stream_of()
    faults = stream.on(["I:1-2", "I:7-8"], 1.5, 1.5)
    frames = stream.frames(2, state=stream.moving(1, bus=7), factor=faults)
    assert stream.through("ptdf", frames, area=[1, 2, 3, 4, 5]).blamed == {"I:1-2"}


def test_the_end_of_a_fault_that_was_there_from_the_start_is_no_fault(stream_of):
    stream = stream_of()
    frames = stream.frames(2, factor=stream.on(["I:1-2"], -1, 0, 1))
    assert not stream.through("ptdf", frames).rejected


def test_an_error_that_outlasts_the_memory_becomes_normal(stream_of):
    stream = stream_of()
    passed = stream.through("ptdf", stream.frames(3, factor=stream.on(["I:1-2"], 1.5, 1)), memory=1)
    assert max(passed.rejected)[0] == pytest.approx(2, abs=0.021)


def test_a_line_that_opens_unreported_gets_no_flow_blamed(stream_of, opened):
    stream = stream_of()
    network, frames = stream.bench.network, stream.frames(1)
    tripped = opened(network, 1)
    voltage = np.linalg.solve(
        tripped.admittance.toarray()[1:, 1:],
        (network.admittance @ stream.bench.voltage)[1:]
        - tripped.admittance.toarray()[1:, 0] * stream.bench.voltage[0],
    )
    stream.bench = stream.bench.at(np.append(stream.bench.voltage[0], voltage), tripped)
    frames += [replace(each, time=each.time + 1, network=network) for each in stream.frames(1)]
    assert not stream.through("ptdf", frames).rejected
