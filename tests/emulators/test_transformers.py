import numpy as np
import pytest
from pydantic import ValidationError

from emulators.transformers import TransformerSettings


def factors(bench, accuracy):
    grid = bench.on_ring(600)
    run = grid.pmus(0.05, transformers={"voltage_class": accuracy, "current_class": accuracy})
    ratio = run["phasor"] / grid.exact(run.meters, [0])
    np.testing.assert_allclose(ratio, np.tile(run["transformer"], (4, 1)), atol=1e-9)
    is_voltage = run.meters.channels.branch < 0
    return ratio[0, is_voltage], ratio[0, ~is_voltage]


def fills(values, limit):
    return 0.9 * limit < min(values.max(), -values.min()) and np.abs(values).max() <= limit


@pytest.mark.parametrize(("accuracy", "minutes"), [(0.2, (10, 10)), (0.5, (20, 30)), (1, (40, 60))])
def test_iec_classes_fill_their_ratio_and_phase_limits(bench, accuracy, minutes):
    for factor, limit in zip(factors(bench, accuracy), minutes, strict=True):
        assert fills(100 * (np.abs(factor) - 1), accuracy)
        assert fills(60 * np.angle(factor, deg=True), limit)


def test_ieee_class_0_3_fills_its_parallelogram(bench):
    for factor, lean in zip(factors(bench, 0.3), (1, -1), strict=True):
        correction, minutes = 1 / np.abs(factor), 60 * np.angle(factor, deg=True)
        assert fills(correction - 1, 0.00302)
        assert fills(correction + lean * minutes / 2600 - 1, 0.00302)
        assert fills(minutes, 15.6)


def test_a_named_channel_has_the_given_error_and_estimators_are_not_told(bench):
    run = bench.pmus(0.1, channels=[{"channel": "I:2-3", "ratio": 1.02, "shift": -0.5}])
    expected = np.where(run["channel"] == "I:2-3", 1.02 * np.exp(-1j * np.radians(0.5)), 1)
    np.testing.assert_allclose(run["phasor"][-1], expected * bench.exact(run.meters, [0])[0])
    np.testing.assert_allclose(run["transformer"], expected)
    assert np.array_equal(run.meters.relative, bench.pmus(0.1).meters.relative)


def test_the_class_is_stated_as_the_part_of_the_error_that_repeats(bench):
    fleet = {"noise": {"tve": 0.01}, "transformers": {"voltage_class": 0.5}}
    meters = bench.pmus(0.1, **fleet).meters
    is_voltage = np.char.startswith(meters.channels.name, "V:")
    uniform = np.hypot(0.005, np.radians(20 / 60)) / np.sqrt(3)
    np.testing.assert_allclose(np.sqrt(2) * meters.systematic, uniform * is_voltage)
    np.testing.assert_allclose(2 * (meters.relative**2 - meters.systematic**2), 0.01**2)


def test_an_unknown_class_is_refused_with_the_known_ones():
    with pytest.raises(ValidationError, match=r"0\.4 is not an accuracy class\. IEC 61869 has"):
        TransformerSettings(current_class=0.4)
