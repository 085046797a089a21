from dataclasses import replace

import numpy as np
import pytest

from gridcore.channels import Channels
from gridcore.errors import InputError

VOLTAGE = np.array([1.02, 0.99 * np.exp(-0.1j), 0.95 * np.exp(-0.7j)])


def read(network, *names, voltage=VOLTAGE):
    return Channels.named(network, names).measure(network, voltage)


def test_a_line_current_is_the_pi_model_by_hand(triangle):
    series = (VOLTAGE[0] - VOLTAGE[1]) / (0.01 + 0.1j)
    expected = [series + 0.01j * VOLTAGE[0], -series + 0.03j * VOLTAGE[1]]
    np.testing.assert_allclose(read(triangle, "I:30-7", "I:7-30"), expected)


def test_a_phase_shifter_carries_nothing_at_its_own_ratio_and_loses_no_power(triangle):
    idle = np.array([1, 1, np.exp(-1j * np.pi / 6) / 1.05])
    np.testing.assert_allclose(read(triangle, "I:7-1000", "I:1000-7", voltage=idle), 0, atol=1e-12)
    sent, received = read(triangle, "P:7-1000", "P:1000-7")
    assert sent > 1
    assert sent == pytest.approx(-received)


def test_an_injection_is_the_sum_of_the_flows_and_the_shunt(triangle):
    injected, *flows = read(triangle, "Q:7", "Q:7-30", "Q:7-30#2", "Q:7-1000")
    assert injected == pytest.approx(sum(flows) - 0.2 * 0.99**2)


def test_generated_names_parse_back_to_the_same_channels(triangle):
    pmus = Channels.of_pmus(triangle, [1])
    assert pmus.name == ("V:7", "I:7-30", "I:7-30#2", "I:7-1000")
    both = Channels.join([pmus, Channels.of_rtus(triangle, range(3), currents=True)])
    again = Channels.named(triangle, both.name)
    np.testing.assert_array_equal(again.measure(triangle, VOLTAGE), both.measure(triangle, VOLTAGE))


def test_opening_a_branch_splits_the_grid_and_keeps_the_pattern(triangle):
    opened = triangle.switched(replace(triangle.switches, closed=np.array([True, True, False])))
    channels = Channels.of_rtus(triangle, range(3))
    assert opened.island.tolist() == [0, 0, 1]
    assert read(opened, "I:7-1000") == 0
    assert channels.matrix(opened).indices.tolist() == channels.matrix(triangle).indices.tolist()
    assert triangle.switched(triangle.switches) is triangle


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("V:8", "no bus 8. Its buses are 7, 30, 1000"),
        ("I:30-1000", "Bus 30 is joined to 7"),
        ("I:30-7#3", "no circuit 3"),
        ("I:7", "not a channel"),
        ("Vm:7-30", "not a channel"),
        ("X:7", "not a channel"),
    ],
)
def test_a_wrong_name_says_what_exists(triangle, name, message):
    with pytest.raises(InputError, match=message):
        Channels.named(triangle, [name])
