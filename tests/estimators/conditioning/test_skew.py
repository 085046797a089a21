import numpy as np
import pytest

from testbed.cli import main
from testbed.files.csv_tables import read_table

RATES = np.array([0, 0.004, -0.006, 0.009])  # degrees per frame


def sawtooth(stream, rates, lag=1):
    device = stream.context.pmus.device
    return lambda t: np.exp(1j * np.radians(rates * ((round(50 * t) - lag) % 50)))[device]


@pytest.fixture
def stream(stream_of):
    return stream_of(pmus=[0, 3, 5, 8])


@pytest.mark.parametrize("lag", [0, 1, 3])
def test_rates_and_lag_are_found_through_a_swing_at_the_sawtooths_own_frequency(stream, lag):
    swing = stream.moving(hertz=1.0, size=0.05)
    passed = stream.through("skew", stream.frames(15, lag, swing, sawtooth(stream, RATES, lag)))
    assert passed["rate"][1:] == pytest.approx(RATES[1:], rel=0.05)
    assert passed["reset_lag"][1:].tolist() == [lag] * 3
    assert passed["removed"].tolist() == [False, True, True, True]
    assert np.angle(passed.phasor / stream.exact)[250:].std() < 1.2 * 2e-4


def test_a_skew_that_all_pmus_share_is_found(stream):
    passed = stream.through("skew", stream.frames(8, factor=sawtooth(stream, np.full(4, 0.005))))
    assert passed["rate"] == pytest.approx(0.005, rel=0.05)


def test_steps_on_three_resets_in_a_row_are_no_skew(stream):
    steps = [stream.moving(at + 0.01) for at in (1, 2, 3)]
    frames = stream.frames(6, state=lambda t: sum(step(t) for step in steps) / 3)
    assert (stream.through("skew", frames).phasor == [frame.phasor for frame in frames]).all()


def test_a_skew_that_changes_is_followed(stream):
    early, late = sawtooth(stream, RATES), sawtooth(stream, 2 * RATES)
    passed = stream.through(
        "skew", stream.frames(14, factor=lambda t: (early, late)[int(t > 6)](t))
    )
    assert passed["rate"][1:] == pytest.approx(2 * RATES[1:], rel=0.05)


def test_the_stated_sigma_is_the_scatter_of_the_rates(stream_of):
    stream = stream_of(relative=3e-3)
    runs = [stream.through("skew", stream.frames(10, seed), reset_lag=1) for seed in range(5)]
    assert 0.75 < np.std([run["rate"] / run["sigma"] for run in runs]) < 1.35
    assert not any(run["removed"].any() for run in runs)


def test_a_reset_that_the_pmus_filter_spreads_over_three_frames_is_removed(stream):
    sharp = sawtooth(stream, RATES)
    frames = stream.frames(
        8, factor=lambda t: (sharp(t - 0.02) * sharp(t) * sharp(t + 0.02)) ** (1 / 3)
    )
    passed = stream.through("skew", frames)
    assert passed["rate"][1:] == pytest.approx(RATES[1:], rel=0.05)
    assert np.angle(passed.phasor / stream.exact)[200:].std() < 1.2 * 2e-4


def test_the_sawtooth_in_a_real_capture_is_removed(outside_data, tmp_path):
    def sawtooth_left(name, *options):
        capture = outside_data / "c37118" / "2PMUsInSync_TCP.pcap"
        assert not main(["convert", str(capture), "-o", str(tmp_path / name), *options])
        degrees = read_table(tmp_path / name).numbers("PMU1/VA angle [deg]")
        angle, time = np.unwrap(degrees, period=360)[300:1500], np.linspace(-1, 1, 1200)
        angle -= np.polyval(np.polyfit(time, angle, 8), time)
        return np.ptp(angle.reshape(-1, 50).mean(axis=0))

    before = sawtooth_left("raw.csv")
    assert before == pytest.approx(0.26, abs=0.02)  # degrees: 0.0055 a frame, in Zhang's range
    assert sawtooth_left("repaired.csv", "--conditioning", "skew") < before / 8
