from dataclasses import replace

import numpy as np
import pytest


def errors(stream, seed=0):
    draws = np.random.default_rng(seed).standard_normal((len(stream.context.pmus.channels), 2))
    return 1 + 0.003 * (draws @ [1, 1j])


@pytest.mark.parametrize(
    ("channels", "cases"),
    [
        (["V:1", "I:1-2", "V:2", "I:2-1"], [1]),
        (["V:2", "I:2-4", "V:4", "I:4-2", "V:4", "I:4-5", "V:5", "I:5-4"], [1, 1, 2]),
        (["V:1", "I:1-2", "V:2"], [3]),
    ],
)
def test_factors_cut_the_mismatch_of_later_frames_tenfold(stream_of, channels, cases):
    stream = stream_of(channels)
    error = errors(stream)
    passed = stream.through("calibration", stream.frames(5, factor=lambda t: error))
    before, after = (np.nanmean(np.abs(passed[f"mismatch/{each}"])) for each in ("before", "after"))
    assert passed["case"].tolist() == cases
    assert after < before / 10


def test_a_swing_and_one_trusted_voltage_reveal_every_factor(stream_of):
    stream = stream_of(relative=2e-5)
    error = errors(stream)
    error[stream.column("V:1")] = 1
    swings = [stream.moving(hertz=0.11 + 0.03 * bus, size=2, bus=bus) for bus in range(1, 12)]
    frames = stream.frames(9, 0, lambda t: sum(each(t) for each in swings) / 11, lambda t: error)
    passed = stream.through("calibration", frames, window=8, trusted=["V:1"])
    assert np.abs(passed["factor"] * error - 1).max() < 0.2 * 0.003


def test_an_error_that_all_channels_share_leaves_no_trace(stream_of):
    stream = stream_of()
    passed = stream.through("calibration", stream.frames(3, factor=lambda t: [1.01 + 0.01j]))
    assert (passed["factor"] == 1).all()


def test_factors_follow_an_error_that_ends(stream_of):
    stream = stream_of(pmus=[0, 1])
    passed = stream.through("calibration", stream.frames(6, factor=stream.on(["V:2"], 1.01, 0, 3)))
    assert np.abs(passed["mismatch/after"][1]) < np.abs(passed["mismatch/before"][1]) / 10
    assert (passed["factor"] == 1).all()


def test_neither_a_gross_error_nor_coloured_noise_moves_a_factor(stream_of):
    stream, random = stream_of(relative=1e-3), np.random.default_rng(0)
    flip, count = stream.on(["I:2-3"], -1, 1), len(stream.context.pmus.channels)
    held = 1 + 2e-3 * (random.standard_normal((30, count, 2)) @ [1, 1j])
    frames = stream.frames(5, factor=lambda t: flip(t) * held[int(5 * t)])
    assert (stream.through("calibration", frames).phasor == [each.phasor for each in frames]).all()


def test_line_parameters_come_from_the_readings_whatever_the_model_says(stream_of):
    stream = stream_of(relative=1e-7)
    true = stream.bench.network
    model = replace(true, branches=replace(true.branches, impedance=1.05 * true.branches.impedance))
    frames = [
        replace(each, network=model) for each in stream.frames(1.1, state=stream.moving(0, 1))
    ]
    passed = stream.through("calibration", frames)
    assert passed["branch"].tolist() == list(range(16))  # a tap and a phase shifter among them
    assert passed["impedance"] == pytest.approx(true.branches.impedance, rel=1e-3)
    assert passed["shunt"] == pytest.approx(2 * true.branches.from_shunt, abs=1e-5)
