import numpy as np
import pytest
from scipy import stats


def errors(bench, duration=60, **settings):
    """(F, C) each reading over its exact value."""
    run = bench.but(batch=500).pmus(duration, **settings)
    return run["phasor"] / bench.exact(run.meters, [0]), run


def rms(values):
    return np.sqrt(np.mean(np.abs(values) ** 2))


def test_tve_noise_is_white_circular_and_gaussian(bench):
    ratio, run = errors(bench, noise={"tve": 0.00388})
    error = ratio - 1
    assert rms(error) == pytest.approx(0.00388, rel=0.01)
    np.testing.assert_allclose(run["tve"], np.abs(error), rtol=1e-5)
    for part in (error.real, error.imag):
        assert stats.kstest(part.ravel(), stats.norm(scale=0.00388 / np.sqrt(2)).cdf).pvalue > 0.01
    # The share past 1% TVE is Rayleigh's exp(−(0.01 / 0.00388)²).
    assert np.mean(np.abs(error) > 0.01) == pytest.approx(0.0013, rel=0.3)
    between_channels = np.corrcoef(np.hstack([error.real, error.imag]).T) - np.eye(34)
    assert np.abs(between_channels).max() < 0.08
    assert abs(np.mean(error[1:] * error[:-1].conj())) < 0.02 * 0.00388**2


def test_magnitude_and_angle_noise_give_the_eipp_reports_tve(bench):
    ratio, _ = errors(bench, noise={"magnitude": 0.001, "angle": 0.1})
    assert rms(np.abs(ratio) - 1) == pytest.approx(0.001, rel=0.01)
    assert rms(np.angle(ratio, deg=True)) == pytest.approx(0.1, rel=0.01)
    assert round(100 * rms(ratio - 1), 2) == 0.20


def test_angle_noise_leaves_the_magnitude_alone(bench):
    ratio, _ = errors(bench, 1, noise={"angle": 2})
    np.testing.assert_allclose(np.abs(ratio), 1, atol=1e-12)


def test_coloured_noise_keeps_its_size_and_forgets_exponentially(bench):
    ratio, _ = errors(bench.on_ring(40), 30, noise={"tve": 0.01, "correlation_time": 0.2})
    error = (ratio - 1) / 0.01
    assert rms(error) == pytest.approx(1, rel=0.02)
    assert rms(error[0]) == pytest.approx(1, rel=0.15)
    for lag in (1, 12, 24):
        correlation = np.mean(error[lag:] * error[:-lag].conj()).real
        assert correlation == pytest.approx(np.exp(-lag / 12), abs=0.03)


def test_heavy_tails_are_students_t_of_the_same_size(bench):
    ratio, _ = errors(bench, noise={"tve": 0.01, "tails": 5})
    assert rms(ratio - 1) == pytest.approx(0.01, rel=0.03)
    student = stats.t(5, scale=0.01 / np.sqrt(2) * np.sqrt(3 / 5))
    assert stats.kstest(ratio.imag.ravel(), student.cdf).pvalue > 0.01


def test_a_device_or_a_channel_can_have_its_own_noise(bench):
    ratio, run = errors(
        bench,
        noise={"tve": 0.001},
        devices=[{"bus": 2, "noise": {"tve": 0.01}}],
        channels=[{"channel": "I:2-3", "noise": {}}],
    )
    expected = np.where(run.meters.device == 1, 0.01, 0.001) * (run["channel"] != "I:2-3")
    sizes = [rms(column - 1) for column in ratio.T]
    np.testing.assert_allclose(sizes, expected, rtol=0.04, atol=1e-12)


def test_frequency_and_rocof_have_their_own_noise(bench):
    _, run = errors(bench, noise={"frequency": 0.002, "rocof": 0.1})
    assert rms(run["frequency"] - 60) == pytest.approx(0.002, rel=0.02)
    assert rms(run["rocof"]) == pytest.approx(0.1, rel=0.02)


def test_quantised_readings_lie_on_the_nearest_step(bench):
    moving = bench.but(deviation=0.137, growth=0.0713)
    run = moving.pmus(2, quantisation={"voltage": 1e-3, "current": 0.01, "angle": 0.5})
    exact = moving.exact(run.meters, run["time"])
    step = np.where(run.meters.channels.branch < 0, 1e-3, 0.01)
    np.testing.assert_allclose(np.abs(run["phasor"]), np.round(np.abs(exact) / step) * step)
    halves = np.angle(run["phasor"], deg=True) / 0.5
    np.testing.assert_allclose(halves, np.round(halves), atol=1e-9)
    assert rms(np.angle(run["phasor"] / exact, deg=True)) == pytest.approx(0.5 / 12**0.5, rel=0.05)
