import numpy as np
import pytest

from gridcore import Channels
from testbed import InputError, open_results
from testbed.report.page import write_report


@pytest.fixture(scope="module")
def recording(made_run, stepping, ring):
    """V:30 reads 0.01 high and is absent from 30 frames; P:40 reads 0.2 high."""
    state, network = stepping(), ring(6)
    pmus = Channels.named(network, ["V:10", "I:10-20", "V:30", "V:40"])
    rtus = Channels.named(network, ["Vm:10", "P:40"])
    phasor = pmus.measure(network, state)
    phasor[:, 2] *= 1 + 0.01 / abs(phasor[:, 2])
    phasor[:30, 2] = np.nan
    meters = {
        "pmu/0/time": np.arange(len(state)) / 50,
        "pmu/0/channel": pmus.name,
        "pmu/0/phasor": phasor,
        "pmu/0/device": ["PMU 10", "PMU 30", "PMU 40"],
        "pmu/0/bus": [10, 30, 40],
        "pmu/0/channel_device": [0, 0, 1, 2],
        "rtu/0/time": [0.0, 4.0],
        "rtu/0/channel": rtus.name,
        "rtu/0/value": rtus.measure(network, state[[0, 200]]) + np.array([0, 0.2]),
    }
    expect = [{"estimator": "a", "metric": "rmse", "max": 1}]
    return open_results(made_run(None, {"a": 1j * state}, datasets=meters, expect=expect))


def test_without_a_truth_the_scores_are_residuals_and_data_quality(recording):
    assert recording.score("a", "pmu_residual") == pytest.approx(0.01 * np.sqrt(271 / 1174))
    assert recording.score("a", "pmu_residual", after=1) == pytest.approx(0.01 / 2)
    assert recording.score("a", "rtu_residual") == pytest.approx(0.2 / np.sqrt(2))
    quality = recording.metrics["data_quality"]["PMU 30"]
    assert (quality["lost"], quality["late"], quality["tve"]) == (30 / 301, None, None)


def test_without_a_truth_nothing_claims_accuracy(recording):
    assert recording.metrics["ranking"] == []
    assert np.isnan(recording.score("a", "rmse"))
    assert "no truth" in recording.failures[0]
    with pytest.raises(InputError, match="no truth"):
        recording.truth()


def test_the_report_of_a_recording_names_the_channels_that_fit_worst(recording):
    page = write_report(recording.folder).read_text(encoding="utf-8")
    table = page.partition("Residuals by channel")[2]
    assert table.index("P:40") < table.index("V:30") < table.index("V:10")
    assert "Cannot be known" in page
