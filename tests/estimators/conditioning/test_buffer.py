from dataclasses import replace

import numpy as np
import pytest


def test_a_full_buffer_has_the_variance_of_a_mean_and_says_so(stream_of):
    stream = stream_of(relative=3e-3)
    passed = stream.through("buffer", stream.frames(12), reduce_sigma=True)
    full = passed["buffer/length"][:, stream.context.pmus.device] == 30
    error = np.abs(passed.phasor) - np.abs(stream.exact)
    stated = np.array([frame.sigma for frame in passed.messages])
    assert full[50:].mean() > 0.6
    assert np.std((error / np.abs(stream.exact))[full]) == pytest.approx(3e-3 / 30**0.5, rel=0.12)
    assert np.std((error / stated)[full]) == pytest.approx(1, rel=0.12)


def test_no_buffer_reaches_back_across_a_step(stream_of):
    stream = stream_of(pmus=[3, 4])
    length = stream.through("buffer", stream.frames(4, state=stream.moving(2)))["buffer/length"]
    assert (length[100:130] <= np.arange(1, 31)[:, None]).all()
    assert length[130:].max() == 30


@pytest.mark.parametrize("size", [0.001, 0.01, 0.1])
def test_a_swing_of_any_size_leaves_the_mean_no_worse_than_one_frame(stream_of, size):
    stream = stream_of()
    frames = stream.frames(5, state=stream.moving(hertz=0.5, size=size))
    after, before = (
        np.mean(np.abs(each / stream.exact - 1) ** 2)
        for each in (stream.through("buffer", frames).phasor, [frame.phasor for frame in frames])
    )
    assert after < 1.02 * before


def test_a_stated_error_that_is_not_noise_is_not_averaged_away(stream_of):
    stream = stream_of(pmus=[3])
    frames = [replace(frame, sigma=10 * frame.sigma) for frame in stream.frames(2)]
    last = stream.through("buffer", frames, reduce_sigma=True).messages[-1]
    assert last.sigma == pytest.approx(frames[-1].sigma, rel=0.01)


def test_sigma_stays_as_stated_unless_asked(stream_of):
    stream = stream_of(pmus=[3])
    frames = stream.frames(1)
    last = stream.through("buffer", frames).messages[-1]
    assert (last.phasor != frames[-1].phasor).all()
    assert (last.sigma == frames[-1].sigma).all()
