from dataclasses import replace

import numpy as np
import pytest

from gridcore.status import DATA_MODIFIED, TRIGGER


@pytest.fixture
def stream(stream_of):
    return stream_of(pmus=[0, 3, 5])


@pytest.mark.parametrize("width", [1, 2])
def test_a_spike_in_a_swing_gives_way_to_the_forecast(stream, width):
    spike = stream.on(["V:4"], 1.02j, 2, 1.99 + width / 50)
    passed = stream.through("spike_filter", stream.frames(3, 0, stream.moving(0, 1, 0.03), spike))
    assert passed.rejected == {(2 + index / 50, "V:4") for index in range(width)}
    assert np.abs(passed.phasor / stream.exact - 1)[:, stream.column("V:4")].max() < 2e-3


def test_a_step_at_one_pmu_waits_for_two_frames_and_then_passes_unchanged(stream):
    frames = stream.frames(3, factor=stream.on(1, 1.05, 2))
    passed = stream.through("spike_filter", frames)
    assert (passed.phasor == [frame.phasor for frame in frames]).all()
    waits = np.array(passed.released_at) - [frame.time for frame in frames]
    assert waits[waits > 0] == pytest.approx([0.04, 0.02])


def test_a_step_that_most_pmus_see_does_not_wait(stream):
    frames = stream.frames(3, state=stream.moving(2))
    passed = stream.through("spike_filter", frames)
    assert passed.released_at == [frame.time for frame in frames]
    assert passed["steps/time"].tolist() == [2]


def test_another_pmus_trigger_vouches_for_an_abnormal_reading(stream):
    frames = stream.frames(3, factor=stream.on(["V:4"], 1.05, 2, 2.01))
    frames[100] = replace(frames[100], status=np.array([TRIGGER, TRIGGER, 0]))
    assert not stream.through("spike_filter", frames).rejected


def test_a_frame_still_waiting_at_the_end_is_not_lost(stream):
    frames = stream.frames(1, factor=stream.on(["V:4"], 1.05, 0.97))
    passed = stream.through("spike_filter", frames)
    assert (len(passed.released_at), len(passed.messages)) == (49, 50)


def test_readings_marked_as_in_error_are_bridged_for_the_time_allowed(stream):
    frames = stream.frames(3, factor=stream.on(1, 3, 2))
    frames[100:] = [replace(frame, status=np.array([0, 0x4000, 0])) for frame in frames[100:]]
    passed = stream.through("spike_filter", frames, bridge=0.2)
    error = np.abs(passed.phasor / stream.exact - 1)[:, stream.column("V:4")]
    assert error[:110].max() < 2e-3
    assert np.isnan(error[110:]).all()
    assert passed.messages[105].status.tolist() == [0, DATA_MODIFIED, 0]


def test_smoothing_cuts_the_noise_and_still_follows_a_step(stream):
    frames = stream.frames(6, state=stream.moving(3))
    smoothed = stream.through("spike_filter", frames, smooth=True).phasor
    error = np.abs(smoothed / stream.exact - 1)
    assert np.sqrt(np.mean(error[100:150] ** 2)) < 0.5 * 2e-4 * np.sqrt(2)
    assert error[150:].max() < 2e-3
