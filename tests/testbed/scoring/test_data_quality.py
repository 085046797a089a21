import numpy as np
import pytest

from gridcore.status import SYNC_LOST
from testbed import open_results


def test_each_pmu_has_its_shares_its_tve_and_its_latency_percentiles(
    made_run, stepping, monkeypatch
):
    monkeypatch.setattr("testbed.scoring.data_quality._MOST_LATENCIES", 1)
    time = np.arange(200) / 50
    latency = np.column_stack([np.arange(1, 201) / 1000, np.full(200, np.nan), np.full(200, 0.02)])
    latency[150:, 2] = np.nan
    status = np.zeros((200, 3), dtype=np.uint16)
    status[:20, 2] = SYNC_LOST
    tve = np.tile([0.03, 0.04, np.nan, 0.01], (200, 1))
    fleet = {
        "time": time,
        "device": ["PMU 10", "PMU 20", "PMU 30"],
        "channel": ["V:10", "I:10-20", "V:20", "V:30"],
        "channel_device": [0, 0, 1, 2],
        "phasor": np.ones((200, 4), dtype=complex),
        "arrival": time[:, None] + latency,
        "status": status,
        "tve": tve,
    }
    folder = made_run(
        stepping(), {}, datasets={f"pmu/0/{key}": each for key, each in fleet.items()}
    )
    slow, gone, lossy = open_results(folder).metrics["data_quality"].values()
    assert slow == pytest.approx(
        {"delivered": 0.5, "late": 0.5, "lost": 0, "unsynchronised": 0, "invalid": 0}
        | {"tve": 0.05 / np.sqrt(2), "max_tve": 0.04}
        | {"latency_p50": 0.1, "latency_p95": 0.19, "latency_p99": 0.198}
    )
    assert (gone["lost"], gone["tve"], gone["latency_p50"]) == (1, None, None)
    assert (lossy["delivered"], lossy["lost"], lossy["unsynchronised"]) == (0.75, 0.25, 0.1)


def test_a_recording_has_no_latency_or_lateness(made_run, stepping):
    time, phasor = np.arange(4) / 50, np.array([[1], [1], [np.nan], [1]], dtype=complex)
    fleet = {"time": time, "device": ["PMU 10"], "channel": ["V:10"], "channel_device": [0]}
    fleet |= {"phasor": phasor, "arrival": time[:, None] * phasor.real}
    datasets = {f"pmu/0/{key}": each for key, each in fleet.items()}
    metrics = open_results(made_run(None, {"a": stepping()}, datasets=datasets)).metrics
    quality = metrics["data_quality"]["PMU 10"]
    assert (quality["delivered"], quality["late"], quality["latency_p50"]) == (0.75, None, None)
