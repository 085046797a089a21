import numpy as np
import pytest

from emulators.c37118.data import ABSENT, Layout
from emulators.c37118.framing import Command, Splitter
from emulators.c37118.streams import Pmus, WireFormat, plan_streams
from gridcore import status
from gridcore.errors import InputError


def pmus(count=1, channels=4, rates=(60,), nominal=60):
    return Pmus(
        name=[f"PMU {k}" for k in range(count)],
        period=1 / np.resize(rates, count),
        channel=[f"I:{k}-{c}" for k in range(count) for c in range(channels)],
        device=np.repeat(np.arange(count), channels),
        base=np.full(count * channels, 100.0),
        nominal=nominal,
    )


def sent(words, absent=(), **wire):
    """The time quality of one frame with these status words, and the words as they are sent."""
    (stream,) = plan_streams(pmus(len(words), 1), WireFormat(**wire), text="")
    phasor, each = np.ones((1, len(words)), dtype=complex), np.zeros((1, len(words)))
    phasor[0, list(absent)] = np.nan
    (frame,) = Splitter().feed(
        *stream.data(np.array([0]), phasor, each + 60, each, np.array([words]))
    )
    return frame.quality, Layout(stream.configuration).decode([frame.body]).status[0].tolist()


def test_a_stream_too_large_for_one_frame_is_split_and_loses_no_pmu():
    streams = plan_streams(pmus(1200), WireFormat(), text="", idcode=10)
    assert [stream.idcode for stream in streams] == [10, 11, 12]
    assert np.concatenate([stream.devices for stream in streams]).tolist() == list(range(1200))
    for command in (Command.SEND_CFG1, Command.SEND_CFG2, Command.SEND_CFG3):
        (frame,) = streams[0].answer(command, 0)
        assert 45_000 < len(frame) <= 65_507


def test_pmus_of_different_rates_have_different_streams():
    streams = plan_streams(pmus(4, rates=(60, 0.2)), WireFormat(), text="")
    described = [(each.configuration.rate, each.devices.tolist()) for each in streams]
    assert described == [(60, [0, 2]), (-5, [1, 3])]


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"channels": 4000}, "4,000 phasors"),
        ({"rates": (12.5,)}, "12.5 frames/s"),
        ({"nominal": 16.7}, "16.7 Hz"),
    ],
)
def test_what_the_format_cannot_carry_is_refused(given, cause):
    with pytest.raises(InputError, match=cause):
        plan_streams(pmus(**given), WireFormat(), text="")


def test_status_and_time_quality_follow_the_clock():
    within_10_us = status.SYNC_LOST | 3 << 6
    assert sent([0]) == (0, [1 << 6])
    assert sent([within_10_us]) == (5, [within_10_us])
    assert sent([within_10_us, status.TRIGGER]) == (0, [within_10_us, status.TRIGGER | 1 << 6])
    assert sent([within_10_us, status.DATA_ERROR], absent=[1]) == (5, [within_10_us, ABSENT])


def test_the_2005_version_has_no_cfg3_and_leaves_its_reserved_bits_clear():
    assert sent([status.SYNC_LOST | 3 << 6, 0], version=2005)[1] == [status.SYNC_LOST, 0]
    (stream,) = plan_streams(pmus(), WireFormat(version=2005), text="")
    assert stream.answer(Command.SEND_CFG3, 0) == []
