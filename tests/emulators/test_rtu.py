import numpy as np
import pytest
from pydantic import ValidationError
from scipy import stats

from emulators.rtu import RtuFleet, RtuSettings, rtu_meters


def exact_at_instants(bench, run):
    return np.array([bench.exact(run.meters, scan).diagonal() for scan in run["sampled_at"]])


@pytest.mark.parametrize("window", [0, 0.2, 0.7])
def test_each_value_is_the_truth_at_its_own_instant(tripped, window):
    run = tripped.rtus(1, period=0.25, window=window, currents=True)
    assert list(run["time"]) == [0, 0.25, 0.5, 0.75, 1]
    np.testing.assert_allclose(run["value"], exact_at_instants(tripped, run), atol=1e-9)


def test_instants_are_uniform_in_the_window_and_independent(bench):
    run = bench.but(batch=500).rtus(200, period=2, window=1.5)
    age = run["time"][:, None] - run["sampled_at"]
    assert stats.kstest(age.ravel(), stats.uniform(0, 1.5).cdf).pvalue > 0.01
    assert len(np.unique(age)) == age.size


def test_polling_in_sequence_reads_one_rtu_after_another(tripped):
    run = tripped.rtus(1, buses=[4, 1, 2, 5], period=1, window=0.8, polling="sequential")
    np.testing.assert_allclose(
        run["sampled_at"][1], np.array([0.4, 0.6, 0.8, 1])[run.meters.device]
    )
    np.testing.assert_allclose(run["value"], exact_at_instants(tripped, run), atol=1e-9)


def test_noise_has_the_relative_sigma_or_the_floor(bench):
    run = bench.rtus(10, period=0.01, noise={"relative": 0.02, "floor": 0.01})
    exact = bench.exact(run.meters, [0])[0]
    sigma = np.maximum(0.02 * np.abs(exact), 0.01)
    assert 5 < np.sum(sigma == 0.01) < len(sigma) - 5
    assert stats.kstest(((run["value"] - exact) / sigma).ravel(), "norm").pvalue > 0.01
    np.testing.assert_allclose(run.meters.sigma(exact), sigma)


def test_a_dead_bus_never_reads_a_negative_magnitude(bench):
    dead = bench.but(events=((0.1, np.array([1, 1, 1, 0, 1]), {}),))
    reading = dead.rtus(5, period=0.2, noise={"floor": 0.001}).column("Vm:4")[1:]
    assert np.all((reading >= 0) & (reading < 0.005))


def test_an_rtu_loses_its_whole_part_of_a_scan(bench):
    run = bench.rtus(20, period=0.02, dropout={"probability": 0.1})
    lost = np.isnan(run["value"])
    by_device = lost[:, run.meters.channels.quantity == 2]
    assert np.array_equal(lost, by_device[:, run.meters.device])
    assert by_device.mean() == pytest.approx(0.1, rel=0.12)


def test_scans_take_the_links_time_and_keep_their_order(bench):
    run = bench.but(batch=500).rtus(300, buses=[1], period=1, link={"delay": 0.5, "jitter": 0.05})
    assert stats.kstest(run["arrival"] - run["time"], stats.expon(0.5, 0.05).cdf).pvalue > 0.01
    crowded = bench.rtus(2, buses=[1], period=0.02, link={"jitter": 0.1})
    assert np.all(np.diff(crowded["arrival"]) >= 0)


def test_a_deadband_turns_a_ramp_into_stairs(bench):
    run = bench.but(growth=0.001).rtus(20, period=1, devices=[{"bus": 1, "deadband": 0.005}])
    # Bus 1 gains 0.00103 pu a scan, so every fifth scan is news.
    np.testing.assert_allclose(run.column("Vm:1"), 1.03 * (1 + 0.005 * (np.arange(21) // 5)))
    assert np.all(np.diff(run.column("Vm:2")) > 0)


def test_adding_an_rtu_or_an_effect_moves_no_other_number(tripped):
    common = {"period": 0.1, "window": 0.1, "noise": {"relative": 0.02}}
    alone = tripped.rtus(2, buses=[3], **common).column("Q:3-4")
    more = {"currents": True, "dropout": {"probability": 0.3}}
    joined = tripped.rtus(2, buses=[1, 3], **more, **common).column("Q:3-4")
    kept = np.isfinite(joined)
    assert 5 < kept.sum() < 21
    assert np.array_equal(joined[kept], alone[kept])


@pytest.mark.parametrize("breakers", ["immediate", "scan"])
def test_no_bit_depends_on_how_the_truth_is_batched(bench, breakers):
    grid = bench.on_ring(1500)
    grid = grid.but(deviation=0.1, events=((0.5, 0.9, {"closed": np.arange(1501) != 0}),))
    settings = {
        "period": 0.2,
        "window": 0.3,
        "noise": {"relative": 0.02},
        "deadband": 0.01,
        "dropout": {"probability": 0.1, "burst": 2},
        "link": {"delay": 0.1, "jitter": 0.3},
        "breakers": breakers,
    }
    faults = [
        {"type": "stuck", "device": "RTU 2", "at": 0.3},
        {"type": "breaker_status", "line": [3, 4], "at": 0.11, "duration": 0.5},
    ]
    whole, single = (grid.but(batch=n).rtus(1, faults, **settings) for n in (1000, 1))
    assert len(whole["reports/time"]) == 3
    for name, values in whole.data.items():
        np.testing.assert_array_equal(single[name], values, err_msg=name)


def test_a_long_window_holds_no_truth(bench):
    settings = RtuSettings(period=10, window=10)
    (meters,) = rtu_meters([settings], bench.network)
    fleet = RtuFleet(settings, meters, bench.network, seed=0, duration=20)
    for batch in bench.truth(20):
        fleet.step([batch])
        assert len(fleet._sampler._trajectory.time) == 1


@pytest.mark.parametrize(
    "settings",
    [{}, {"noise": {"relative": 0.02}}, {"noise": {"floor": 0.01}}, {"stated": {"relative": 0}}],
)
def test_the_stated_sigma_is_never_zero(bench, settings):
    assert bench.rtus(0.1, **settings).meters.sigma(np.zeros(39)).min() > 1e-5


def test_another_accuracy_can_be_stated(bench):
    meters = bench.rtus(
        0.1, noise={"relative": 0.05}, stated={"relative": 0.01, "floor": 0.1}
    ).meters
    assert np.allclose(meters.sigma(np.full(39, 20)), 0.2)
    assert np.allclose(meters.sigma(np.ones(39)), 0.1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"period": 0.01, "window": 5}, "more than 100 periods"),
        ({"polling": "sequential"}, "Give a `window`"),
        ({"buses": "optimal"}, "expected a list of bus numbers, or `all`, not 'optimal'"),
    ],
)
def test_an_impossible_fleet_is_refused(settings, message):
    with pytest.raises(ValidationError, match=message):
        RtuSettings.model_validate(settings)
