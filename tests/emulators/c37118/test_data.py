import struct
from itertools import product

import numpy as np
import pytest

from emulators.c37118.configuration import Analog, Configuration, Phasor, Station
from emulators.c37118.data import PMU_ERROR, Layout, Readings
from emulators.c37118.framing import ENVELOPE_BYTES
from emulators.link import frame_bytes

WORD = (("",) * 16,)


def layout(*stations):
    return Layout(Configuration(stations, 60))


def station(is_float=True, polar=True, phasors=1, **others):
    phasor = Phasor("V", scale=1.0 if is_float else 0.5)
    formats = {"float_phasors": is_float, "float_frequency": is_float, "polar": polar}
    return Station("A", 1, (phasor,) * phasors, **formats, **others)


def readings(magnitude, angle, frequency):
    magnitude, angle, frequency = np.array([magnitude, angle, frequency], dtype=float)[:, None]
    none = np.empty((1, 0))
    status = np.zeros(frequency.shape, dtype=np.uint16)
    return Readings(status, magnitude, angle, frequency, 0 * frequency - 0.25, none, none)


def test_a_float_frequency_is_the_frequency_and_an_integer_one_a_deviation():
    body = struct.pack(">H4f", 0, 1, 0, 59.75, -0.25) + struct.pack(">HH3h", 0, 2, 0, -250, -25)
    both = layout(station(), station(is_float=False))
    decoded = both.decode([body])
    assert decoded.frequency.tolist() == [[59.75, 59.75]]
    assert decoded.rocof.tolist() == [[-0.25, -0.25]]
    assert both.encode(decoded) == [body]


def test_an_integer_magnitude_is_unsigned_and_its_angle_counts_ten_thousandths():
    body = struct.pack(">HH3h", 0, 0x8000, -31_415, 0, 0)
    decoded = layout(station(is_float=False)).decode([body])
    assert (decoded.magnitude[0, 0], decoded.angle[0, 0]) == pytest.approx((16_384, -3.1415))


def test_stations_of_all_formats_share_a_frame_and_keep_their_values():
    mixed = layout(*(station(*each) for each in product([True, False], repeat=2)))
    decoded = mixed.decode(mixed.encode(readings([9000] * 4, [-2.5] * 4, [60.012] * 4)))
    phasor = decoded.magnitude * np.exp(1j * decoded.angle)
    assert (np.abs(phasor - 9000 * np.exp(-2.5j)) <= [0.001, 0.001, 0.5, 0.5]).all()
    np.testing.assert_allclose(decoded.frequency, 60.012, atol=2e-6)


@pytest.mark.parametrize(("is_float", "polar"), list(product([True, False], repeat=2)))
def test_an_absent_value_stays_absent_and_does_not_become_a_number(is_float, polar):
    own = layout(station(is_float, polar))
    decoded = own.decode(own.encode(readings([np.nan], [np.nan], [np.nan])))
    assert np.isnan([decoded.magnitude, decoded.angle, decoded.frequency, decoded.rocof]).all()


@pytest.mark.parametrize("polar", [True, False])
def test_a_value_beyond_an_integers_range_is_flagged_and_does_not_wrap(polar):
    pair = layout(*[station(False, polar)] * 2)
    decoded = pair.decode(pair.encode(readings([1e5, 100], [0, 0], [60, 60])))
    assert decoded.status.tolist() == [[PMU_ERROR, 0]]
    assert decoded.magnitude.tolist() == [[0.5 * (65_535 if polar else 32_767), 100]]


def test_analog_values_and_digital_words_follow_the_frequency():
    own = layout(station(analogs=(Analog("T", 2, 1),), float_analogs=False, digitals=WORD))
    decoded = own.decode([struct.pack(">H4fhH", 0, 1, 0, 60, 0, -7, 0x8001)])
    assert (decoded.analog.tolist(), decoded.digital.tolist()) == ([[-13]], [[0x8001]])


@pytest.mark.parametrize(("form", "phasors"), list(product(["float", "integer"], [1, 4, 9])))
def test_a_links_bandwidth_is_reckoned_with_the_size_of_a_real_frame(form, phasors):
    own = layout(station(form == "float", phasors=phasors, digitals=WORD))
    assert frame_bytes(phasors, form) == ENVELOPE_BYTES + own.size
