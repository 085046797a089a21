from dataclasses import replace

import numpy as np
import pytest


@pytest.fixture
def stream(stream_of):
    return stream_of(pmus=[0, 3, 5])


def test_a_gap_is_filled_up_to_the_longest_with_a_growing_sigma(stream):
    frames = stream.frames(3, factor=stream.on(1, np.nan, 2, 2.3))
    passed, column = stream.through("fill_gaps", frames, longest=0.1), stream.column("V:4")
    error = np.abs(passed.phasor / stream.exact - 1)[:, column]
    assert error[100:105].max() < 5e-4  # in which the phasor turns by 0.19 radians
    assert np.isnan(error[105:115]).all()
    assert (np.diff([frame.sigma[column] for frame in passed.messages[99:105]]) > 0).all()
    assert (passed["missing"][column], passed["filled"][column]) == (15, 5)


def test_filling_stops_when_the_others_see_a_step(stream):
    frames = stream.frames(3, state=stream.moving(2.04), factor=stream.on(1, np.nan, 2, 2.15))
    filled = stream.through("fill_gaps", frames).phasor[100:108, stream.column("V:4")]
    assert np.isfinite(filled).tolist() == [True] * 2 + [False] * 6


def test_a_frame_that_was_not_due_is_no_gap(stream):
    frames = stream.frames(2, factor=stream.on(1, np.nan, 1, 1.01))
    frames[50] = replace(frames[50], due=np.array([True, False, True]))
    passed = stream.through("fill_gaps", frames)
    assert np.isnan(passed.phasor[50, stream.column("V:4")])
    assert not passed["missing"].any()


def test_a_channel_that_cannot_be_forecast_is_left_empty(stream):
    random, gap = np.random.default_rng(0), stream.on(1, np.nan, 1.5, 1.6)
    wander = np.exp(np.cumsum(0.03 * random.standard_normal(100)))
    frames = stream.frames(2, factor=lambda t: gap(t) * wander[round(50 * t)])
    assert not stream.through("fill_gaps", frames)["filled"].any()
