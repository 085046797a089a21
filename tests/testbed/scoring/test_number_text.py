import pytest

from testbed.scoring.number_text import duration, figures, percent


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.001234, "0.00123"),
        (0.9996, "1.00"),
        (-12.34, "-12.3"),
        (1234.4, "1,234"),
        (2e-7, "2.00e-07"),
    ],
)
def test_a_score_has_three_figures_even_where_rounding_carries(value, text):
    assert figures(value) == text


@pytest.mark.parametrize(
    ("seconds", "text"), [(5e-5, "50.0 µs"), (0.0009996, "1.00 ms"), (0.9996, "1.00 s"), (0, "0 s")]
)
def test_a_duration_takes_the_unit_that_keeps_it_below_a_thousand(seconds, text):
    assert duration(seconds) == text


def test_only_all_is_100_per_cent_and_only_none_is_0():
    shares = 0, 1e-6, 0.5, 1 - 1e-6, 1
    assert list(map(percent, shares)) == ["0%", "<0.1%", "50.0%", ">99.9%", "100%"]
