from dataclasses import replace

import pytest

from emulators.c37118.configuration import (
    Analog,
    Configuration,
    Phasor,
    Station,
    decode_configuration,
    encode_configuration,
)
from emulators.c37118.framing import FrameError, Kind
from gridcore.simtime import SECOND, Cadence

STATION = Station(
    "Estação",
    9,
    (Phasor("VA", scale=0.5), Phasor("IA", is_current=True, scale=0.25)),
    nominal=50,
    polar=False,
    float_phasors=False,
    float_frequency=False,
    analogs=(Analog("MW"),),
    digitals=(tuple(f"breaker {bit}" for bit in range(16)),),
    changes=3,
)


@pytest.mark.parametrize("kind", [Kind.CFG1, Kind.CFG2, Kind.CFG3])
def test_every_kind_of_configuration_reads_back_as_it_was_written(kind):
    configuration = Configuration((STATION, Station("B", 10, ())), rate=-5, time_base=0xFFFFFF)
    (body,) = encode_configuration(configuration, kind)
    assert decode_configuration(body[2:] if kind == Kind.CFG3 else body, kind) == configuration


def test_a_name_that_does_not_fit_is_refused_and_not_cut():
    configuration = Configuration((replace(STATION, phasors=(Phasor("I:100001-100002#2"),)),), 50)
    with pytest.raises(FrameError, match="16 bytes"):
        encode_configuration(configuration, Kind.CFG2)
    assert b"I:100001-100002#2" in encode_configuration(configuration, Kind.CFG3)[0]


def test_a_configuration_cut_anywhere_or_with_bytes_to_spare_is_an_error():
    (body,) = encode_configuration(Configuration((STATION,), 50), Kind.CFG2)
    for content in (*(body[:length] for length in range(len(body))), body + b"\0"):
        with pytest.raises(FrameError):
            decode_configuration(content, Kind.CFG2)


def test_a_fraction_of_second_of_zero_is_the_whole_second():
    configuration = Configuration((), 60)
    assert configuration.stamp(1_700_000_000 * SECOND) == (1_700_000_000, 0)
    assert configuration.time(1_700_000_000, 0) == 1_700_000_000 * SECOND
    assert configuration.stamp(5 * SECOND - 1) == (5, 0)


@pytest.mark.parametrize("time_base", [1_000_000, 0xFFFFFF, 1000])
def test_reporting_instants_come_back_exactly_in_any_time_base(time_base):
    configuration = Configuration((), 60, time_base)
    times = Cadence.at_rate(60).instants(0, 121).tolist()
    assert [configuration.time(*configuration.stamp(time)) for time in times] == times


def test_a_stamp_between_reporting_instants_is_left_where_it_is():
    assert Configuration((), 60).time(3, 16_670) == 3_016_670_000
