import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridcore.simtime import SECOND, Cadence


@pytest.mark.parametrize("rate", [60, 50, 29.97, 1024, 0.1])
def test_a_rate_and_its_step_give_the_same_instants_without_drift(rate):
    assert Cadence.at_rate(rate) == Cadence.every(1 / rate)
    assert Cadence.at_rate(rate).instant(round(rate * 100_000)) == 100_000 * SECOND


@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.floats(0.01, 5000), st.integers(0, 10**7))
def test_counting_inverts_the_instants(rate, index):
    cadence = Cadence.at_rate(rate)
    assert cadence.count_through(cadence.instant(index)) == index + 1
    assert cadence.count_through(cadence.instant(index) - 1) == index
