import numpy as np
import pytest
from pydantic import ValidationError

from emulators.clock import ClockSettings
from gridcore import status


def lead(bench, run, channel="V:1"):
    """Degrees by which a channel leads the truth at its stamp."""
    exact = bench.voltage(run["time"])[:, int(channel[2:]) - 1]
    return np.angle(run.column(channel) / exact, deg=True)


@pytest.mark.parametrize("offset", [26e-6, -26e-6, 0.113, -0.113])
def test_a_frame_holds_the_waveform_at_its_stamp_plus_the_error(tripped, offset):
    run = tripped.pmus(1, clock={"offset": offset})
    carrier = np.exp(2j * np.pi * 60 * offset)
    expected = tripped.exact(run.meters, run["time"] + offset) * carrier
    assert len(run["time"]) == 61
    np.testing.assert_allclose(run["phasor"], expected, atol=1e-7)
    assert np.all(run["arrival"] >= run["time"][:, None])


def test_angles_lead_by_the_actual_frequency_times_the_error(bench):
    slow = bench.on_ring(frequency=50.0).but(deviation=-1.0)
    run = slow.pmus(1, clock={"offset": 1e-4})
    np.testing.assert_allclose(lead(slow, run), 360 * 49 * 1e-4, rtol=1e-6)


def test_skew_is_a_sawtooth_that_resets_on_the_second(bench):
    run = bench.pmus(3, clock={"offset": 1e-6, "skew": 5e-6, "resync": 1})
    error = 1e-6 + 5e-6 * (np.arange(181) % 60) / 60
    np.testing.assert_allclose(lead(bench, run), 360 * 60 * error, atol=1e-9)
    np.testing.assert_allclose(run["clock_error"][:, 0], error, atol=1e-14)


def test_zhangs_sawtooth_resets_one_frame_after_the_second(bench):
    per_frame = 0.0086  # degrees, PMU 2 in Table 2.1 of Zhang (2012)
    clock = {"skew": per_frame * 30 / (360 * 60), "resync": 1, "reset_lag": 1}
    change = np.diff(lead(bench, bench.pmus(3, rate=30, clock=clock)))
    resets = np.arange(90) % 30 == 0
    np.testing.assert_allclose(change[~resets], per_frame, atol=1e-8)
    np.testing.assert_allclose(change[resets], -29 * per_frame, atol=1e-8)


def test_a_free_running_clock_shows_in_the_frequency(bench):
    run = bench.pmus(5, clock={"skew": 1e-4})
    turning = np.diff(lead(bench, run)) * 60 / 360
    np.testing.assert_allclose(turning, 60 * 1e-4, rtol=1e-6)
    np.testing.assert_allclose(run["frequency"] - 60, 60 * 1e-4, rtol=1e-6)


def test_clocks_differ_within_a_fleet_as_recorded(bench):
    grid = bench.on_ring(400)
    clock = {"offset": 1e-5, "offset_spread": 4e-6, "skew": 6e-6, "skew_spread": 3e-6}
    run = grid.pmus(1, rate=2, clock=clock, devices=[{"bus": 1, "clock": {"offset": -1e-5}}])
    assert (run["offset"][0], run["skew"][0]) == (-1e-5, 0)
    for name in ("offset", "skew"):
        drawn = (run[name][1:] - clock[name]) / clock[f"{name}_spread"]
        assert np.abs(drawn).max() < 1
        assert drawn.std() == pytest.approx(1 / np.sqrt(3), rel=0.1)
    expected = 360 * 60 * (run["offset"][6] + run["skew"][6] * run["time"])
    np.testing.assert_allclose(lead(grid, run, "V:7"), expected, atol=1e-9)


def test_holdover_drifts_and_the_status_word_owns_up(bench):
    loss = {"at": 2, "duration": 120, "drift": 1.1e-6}
    run = bench.but(batch=2000).pmus(125, buses=[1], rate=2, clock={"gps_loss": [loss]})
    time, word = run["time"], run["status"][:, 0]
    during = (time >= 2) & (time < 122)
    error = np.where(during, 1.1e-6 * (time - 2), 0)
    np.testing.assert_allclose(lead(bench, run), 360 * 60 * error, atol=1e-9)
    assert np.array_equal(word & status.SYNC_LOST > 0, during)
    assert not word[~during].any()
    promised = 10.0 ** (((word[during] & status.TIME_QUALITY) >> 6) - 8.0)
    assert np.all(error[during] < promised)
    assert np.all(error[during][1:] >= promised[1:] / 10)
    unlocked = (word & status.UNLOCKED_TIME) >> 4
    assert [unlocked[time == each][0] for each in (11.5, 12, 101.5, 102)] == [0, 1, 1, 2]


def test_without_satellites_no_pulse_resets_the_sawtooth(bench):
    clock = {"skew": 1e-5, "resync": 1, "gps_loss": [{"at": 1.5, "duration": 2, "drift": 0}]}
    run = bench.pmus(4, buses=[1], rate=2, clock=clock)
    expected = 1e-5 * np.array([0, 0.5, 0, 0.5, 1, 1.5, 2, 0.5, 0])
    np.testing.assert_allclose(run["clock_error"][:, 0], expected, atol=1e-15)


def test_a_spoof_steps_and_ramps_with_a_clean_status_word(bench):
    spoof = {"at": 1, "duration": 1.5, "step": 1e-4, "ramp": 2e-5}
    run = bench.pmus(3, devices=[{"bus": 2, "clock": {"spoof": [spoof]}}])
    time = run["time"]
    error = np.where((time >= 1) & (time < 2.5), 1e-4 + 2e-5 * (time - 1), 0)
    np.testing.assert_allclose(lead(bench, run, "V:2"), 360 * 60 * error, atol=1e-8)
    np.testing.assert_allclose(lead(bench, run, "V:1"), 0, atol=1e-9)
    assert not run["status"].any()


@pytest.mark.parametrize("seed", range(12))
def test_the_lookahead_covers_any_clock(bench, seed):
    draw = np.random.default_rng(seed).uniform
    clock = {
        "offset": draw(-0.1, 0.1),
        "offset_spread": draw(0, 0.02),
        "skew": draw(-0.01, 0.01),
        "resync": [None, 0.3][seed % 2],
        "gps_loss": [{"at": draw(0, 1), "drift": draw(-0.01, 0.01)}],
        "spoof": [{"at": draw(0, 1), "duration": 0.4, "step": draw(-0.2, 0.2), "ramp": 0.01}],
    }
    grid = bench.but(growth=0.05, batch=3)
    run = grid.pmus(1.5, buses=[1, 2], rate=20, clock=clock)
    assert run["time"][-1] == 1.5
    sampled = grid.voltage(run["time"] + run["clock_error"][:, 0])[:, 0]
    np.testing.assert_allclose(np.abs(run.column("V:1")), np.abs(sampled), atol=1e-9)


@pytest.mark.parametrize(
    ("clock", "message"),
    [
        ({"reset_lag": 1}, "runs free"),
        ({"spoof": [{"at": 1}]}, "needs a `step` or a `ramp`"),
        ({"gps_loss": [{"at": 3}, {"at": 1, "duration": 4}]}, r"before gps_loss\[1\] has ended"),
        ({"skew": 5}, "less than or equal to 0.01"),
    ],
)
def test_an_impossible_clock_is_refused(clock, message):
    with pytest.raises(ValidationError, match=message):
        ClockSettings.model_validate(clock)
