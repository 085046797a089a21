import numpy as np
import pytest

from emulators.filters import ReferenceFilter
from emulators.reference_pmu import balanced, measure_waveform

CLASSES = [("P", 60, 60), ("P", 50, 25), ("M", 60, 60), ("M", 50, 50), ("M", 60, 10)]


def point_on_wave(grid, kind, rate, duration, offset=0.0):
    """The reference PMU on bus 1's waveforms, as sampled by a clock with this error."""
    nominal = grid.network.frequency
    reference = ReferenceFilter.design(kind, nominal, rate)
    output = measure_waveform(
        reference,
        lambda time: balanced(grid.voltage(time + offset)[:, 0], time + offset, nominal),
        0,
        duration,
    )
    frames = slice(None, None, round(reference.sampling_rate / rate))
    return output.phasor[frames], output.frequency[frames], output.rocof[frames]


@pytest.mark.parametrize(("kind", "nominal", "rate"), CLASSES)
@pytest.mark.parametrize(
    "signal",
    [
        {"deviation": -1.0},
        {"ramp": 0.5, "growth": -0.1},
        {"events": ((0.7003, 1.1, {}),)},
        {"events": ((0.7, np.exp(1j * np.radians(10)), {}),), "deviation": 0.2},
    ],
    ids=["off nominal", "ramp", "magnitude step", "phase step"],
)
def test_a_fleet_agrees_with_the_point_on_wave_pmu(bench, kind, nominal, rate, signal):
    grid = bench.on_ring(frequency=float(nominal)).but(step=1 / nominal, **signal)
    run = grid.pmus(2, buses=[1], rate=rate, filter=kind)
    phasor, frequency, rocof = point_on_wave(grid, kind, rate, 2)
    assert np.abs(run.column("V:1") / phasor - 1).max() < 2e-4
    # The largest gaps are where the ramp begins: angles are linear over each step of the truth.
    assert np.abs(run["frequency"][:, 0] - frequency).max() < 1e-3
    assert np.abs(run["rocof"][:, 0] - rocof).max() < 0.03 + 1e-3 * np.abs(rocof).max()


@pytest.mark.parametrize(("kind", "nominal", "rate"), CLASSES[:3])
def test_they_agree_on_modulation_and_with_a_wrong_clock(bench, kind, nominal, rate):
    class Modulated(type(bench)):
        def polar(self, time):
            magnitude, angle = super().polar(time)
            swing = 0.1 * (1 - np.cos(2 * np.pi * 2 * np.maximum(time, 0)))[..., None]
            return magnitude * (1 + swing), angle + swing

    grid = Modulated(bench.on_ring(frequency=float(nominal)).network, step=0.005)
    run = grid.pmus(1, buses=[1], rate=rate, filter=kind, clock={"offset": 0.0123})
    phasor, frequency, _ = point_on_wave(grid, kind, rate, 1, offset=0.0123)
    assert np.abs(run.column("V:1") / phasor - 1).max() < 1e-4
    assert np.abs(run["frequency"][:, 0] - frequency).max() < 1e-3


def test_the_p_filter_turns_a_trip_into_the_integral_of_its_triangle(bench):
    trip = bench.but(events=((0.5 + 0.5 / 960, 1, {"closed": np.arange(6) != 0}),))
    run = trip.pmus(1, buses=[1], rate=240, filter="P")
    left = run.column("I:1-2") / run.column("I:1-2")[0]
    cycles = np.clip((run["time"] - 0.5 - 0.5 / 960) * 60, -1, 1)
    np.testing.assert_allclose(left, 0.5 - cycles + cycles * np.abs(cycles) / 2, atol=1e-3)


@pytest.mark.parametrize(
    ("kind", "rate", "samples"), [("P", 60, 16), ("M", 60, 83), ("M", 10, 485)]
)
def test_a_frame_leaves_when_its_window_has_closed(bench, kind, rate, samples):
    run = bench.pmus(1, buses=[1, 2], rate=rate, devices=[{"bus": 2, "filter": kind}])
    latency = run["arrival"] - run["time"][:, None]
    np.testing.assert_allclose(latency, np.tile([0, samples / 960], (rate + 1, 1)), atol=2e-9)
    np.testing.assert_allclose(run["phasor"], bench.exact(run.meters, run["time"]), atol=1e-12)
