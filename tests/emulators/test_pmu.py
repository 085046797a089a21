import numpy as np
import pytest

from emulators.pmu import PmuFleet, PmuSettings, pmu_meters
from gridcore import status
from gridcore.errors import InputError


@pytest.mark.parametrize("rate", [7, 30, 60, 120])
def test_an_ideal_pmu_reads_the_exact_phasors_on_each_side_of_a_trip(tripped, rate):
    run = tripped.pmus(1, rate=rate)
    np.testing.assert_allclose(run["time"], np.arange(rate + 1) / rate, atol=1e-9)
    np.testing.assert_allclose(run["phasor"], tripped.exact(run.meters, run["time"]), atol=1e-12)
    assert np.all((run.column("I:1-2") == 0) == (run["time"] > 0.5))
    assert np.array_equal(run["arrival"][:, 0], run["time"])
    assert not run["status"].any()


def test_frequency_and_rocof_follow_a_ramp(bench):
    run = bench.but(ramp=-0.5).pmus(1, buses=[3])
    np.testing.assert_allclose(run["frequency"][:, 0], 60 - 0.5 * run["time"], atol=1e-9)
    np.testing.assert_allclose(run["rocof"][1:], -0.5, atol=1e-6)


@pytest.mark.parametrize("kind", ["none", "P", "M"])
def test_a_dead_bus_reads_no_voltage_and_no_frequency(bench, kind):
    dead = bench.but(events=((0.2, np.array([1, 1, 1, 0, 1]), {}),))
    run = dead.pmus(1, buses=[4, 2], filter=kind, noise={"tve": 0.01})
    late = run["time"] > 0.4
    assert np.all(run.column("V:4")[late] == 0)
    assert np.isnan(run["frequency"][late, 0]).all()
    assert np.isfinite(run["frequency"][:, 1]).all()
    assert np.isfinite(run["phasor"]).all()


@pytest.mark.parametrize("size", [5, 300])
def test_no_bit_depends_on_how_the_truth_is_batched(bench, every_pmu_effect, size):
    grid = bench.on_ring(size)
    trip = (0.5, 0.9 * np.exp(0.1j), {"closed": np.arange(size + 1) != 0})
    grid = grid.but(deviation=0.2, events=(trip,))
    faults = [
        {"type": "stuck", "channel": "V:1", "at": 0.3, "duration": 0.4},
        {"type": "gross_error", "device": "PMU 4", "at": 0.4},
        {"type": "phase_mixup", "channel": "I:2-3", "at": 0.2},
    ]
    whole, single = (grid.but(batch=n).pmus(1.5, faults, **every_pmu_effect) for n in (1000, 1))
    assert len(whole["time"]) == 91
    for name, values in whole.data.items():
        np.testing.assert_array_equal(single[name], values, err_msg=name)


def test_adding_a_pmu_or_an_effect_moves_no_other_noise(bench):
    common = {"noise": {"tve": 0.01}, "link": {"jitter": 0.01}}
    alone = bench.pmus(2, buses=[3], **common)
    joined = bench.pmus(2, buses=[1, 3], dropout={"probability": 0.2}, **common)
    kept = np.isfinite(joined["arrival"][:, 1])
    assert 0.5 < kept.mean() < 1
    assert np.array_equal(joined.column("I:3-4")[kept], alone.column("I:3-4")[kept])
    assert np.array_equal(joined["arrival"][kept, 1], alone["arrival"][kept, 0])
    assert not np.any(bench.but(seed=2).pmus(2, buses=[3], **common)["phasor"] == alone["phasor"])


def test_two_pmus_at_one_bus_have_their_own_names_and_noise(bench):
    fleet = {"buses": [2], "noise": {"tve": 0.01}}
    pdc, (first, second) = bench.pdc(1, [fleet, fleet])
    assert list(pdc["device"]) == ["PMU 2", "PMU 2#2"]
    assert not np.any(first["phasor"] == second["phasor"])


def test_a_lost_frame_is_blank_in_every_dataset(bench):
    run = bench.pmus(2, buses=[2], dropout={"probability": 0.3})
    lost = np.isnan(run["arrival"][:, 0])
    assert lost.any()
    for name in ("phasor", "frequency", "rocof", "tve"):
        assert np.all(np.isnan(run[name]) == lost[:, None])
    assert np.array_equal(run["status"][:, 0], lost * status.DATA_ERROR)


def test_a_frame_leaves_in_the_round_that_brings_its_truth(bench):
    run = bench.but(step=1 / 60, batch=1).pmus(0.5, link={"delay": 0.02})
    assert [len(batch.time) for batch in run.batches] == [1] * 31
    assert run.batches[0].until == run.batches[1].arrival.min()


def test_the_truth_that_a_fleet_holds_does_not_grow(bench, every_pmu_effect):
    settings = PmuSettings.model_validate(every_pmu_effect)
    (meters,) = pmu_meters([settings], bench.network)
    fleet = PmuFleet(settings, meters, bench.network, seed=0, duration=20)
    for batch in bench.truth(20):
        fleet.step([batch])
        assert len(fleet._probe.trajectory.time) < 20


def test_channels_can_be_limited_by_number_or_by_name(bench):
    devices = [{"bus": 2, "currents": ["I:2-1#2"]}, {"bus": 3, "currents": 0}]
    run = bench.pmus(0.1, buses=[1, 2, 3], currents=1, devices=devices)
    assert list(run["channel"]) == ["V:1", "I:1-2", "V:2", "I:2-1#2", "V:3"]
    np.testing.assert_allclose(run["phasor"], bench.exact(run.meters, run["time"]), atol=1e-12)


def test_the_stated_accuracy_is_the_real_one_unless_another_is_given(bench):
    errors = {
        "noise": {"tve": 0.002, "angle": 0.1},
        "transformers": {"voltage_class": 0.5, "current_class": 0.6},
    }
    run = bench.on_ring(400).pmus(0.2, **errors)
    assert np.mean(run["tve"] ** 2 / (2 * run.meters.relative**2)) == pytest.approx(1, rel=0.08)
    told = bench.pmus(0.1, stated={"tve": 0.01, "floor": 0.002}, **errors).meters
    assert np.allclose(told.sigma(np.ones(17)), 0.01 / np.sqrt(2))
    assert np.allclose(told.sigma(np.zeros(17)), 0.002)
    assert (bench.pmus(0.1).meters.sigma(np.zeros(17)) > 0).all()


def test_settings_survive_being_stored(every_pmu_effect):
    for buses in ("all", "optimal", {"best": 3}, [1, 2]):
        settings = PmuSettings.model_validate(every_pmu_effect | {"buses": buses})
        assert PmuSettings.model_validate(settings.model_dump(mode="json")) == settings


@pytest.mark.parametrize(
    ("fleet", "message"),
    [
        ({"buses": [1, 9]}, r"\[0\].buses\[1\]: ring has no bus 9"),
        ({"buses": [1, 1]}, r"buses\[1\]: bus 1 is listed twice"),
        ({"buses": []}, "buses: the list is empty"),
        ({"buses": [1], "devices": [{"bus": 2}]}, r"devices\[0\].bus: this fleet has no device"),
        ({"devices": [{"bus": 2}, {"bus": 2}]}, r"already in devices\[0\]"),
        ({"devices": [{"bus": 2, "currents": ["I:3-4"]}]}, r"currents\[0\]: I:3-4 is not a"),
        ({"buses": [1], "channels": [{"channel": "V:2"}]}, "does not measure V:2"),
        ({"channels": [{"channel": "V:2"}, {"channel": "v:2"}]}, "V:2 is listed twice"),
        ({"filter": "M", "rate": 50}, "filter: C37.118 has no M-class filter for 50 frames/s"),
        ({"buses": [1], "link": {"outages": [{"buses": [2]}]}}, r"outages\[0\].buses\[0\]"),
        (
            {"link": {"outages": [{"buses": [2]}]}, "devices": [{"bus": 2, "link": {}}]},
            "has another `link`",
        ),
    ],
)
def test_a_wrong_fleet_is_refused_at_its_key(bench, fleet, message):
    with pytest.raises(InputError, match=message):
        pmu_meters([PmuSettings.model_validate(fleet)], bench.network)
