"""Scores of a simulated run, against what other parts of it recorded."""

import h5py
import numpy as np
import pytest

import testbed

SCENARIO = {
    "duration": 4,
    "grid": {"case": "ieee14"},
    "events": [
        {"at": 1, "type": "line_trip", "line": [9, 14]},
        {"at": 3, "type": "line_trip", "line": [13, 14]},
    ],
    "pmus": [
        {
            "buses": [2, 6, 9],
            "rate": 30,
            "noise": {"tve": 0.001},
            "dropout": {"probability": 0.05},
            "link": {"delay": 0.07, "jitter": 0.02},
        }
    ],
    "rtus": [{"buses": "all", "period": 2, "noise": {"relative": 0.005, "floor": 0.001}}],
    "data_faults": [{"type": "gross_error", "channel": "P:4", "at": 1, "duration": 2}],
    "estimators": [{"type": "wls", "bad_data": True}, {"type": "two_pass"}],
}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return testbed.run(SCENARIO, tmp_path_factory.mktemp("real"), inline=True, report=False)


def test_rmse_follows_from_the_file_with_the_dead_bus_left_out(results):
    with h5py.File(results.folder / "results.h5") as file:
        truth, estimate = file["truth/voltage"][:], file["estimates/wls/voltage"][:]
    live = truth != 0
    assert not live.all()
    estimate = np.where(live, estimate, 0)
    # The least of ‖a·e^{jφ} − b‖² over φ is ‖a‖² + ‖b‖² − 2|⟨a, b⟩|.
    least = (abs(truth) ** 2 + abs(estimate) ** 2).sum(1) - 2 * abs(
        (truth * estimate.conj()).sum(1)
    )
    assert results.score("wls") == pytest.approx(np.sqrt(least.sum() / live.sum()))
    assert results.score("wls", "coverage") == 1


def test_data_quality_agrees_with_the_pdcs_own_counts(results):
    with h5py.File(results.folder / "results.h5") as file:
        for key in ("delivered", "late", "lost"):
            counted = file[f"pdc/{key}"][:]
            shares = [each[key] for each in results.metrics["data_quality"].values()]
            assert counted.any()
            assert shares == pytest.approx(counted / 121)


def test_scada_shows_an_event_at_its_next_scan_and_pmus_within_frames(results):
    delay = results.metrics["events"][0]["detection_delay"]
    assert delay["wls"] == 1
    assert 0.05 < delay["two_pass"] < 0.25


def test_the_gross_error_is_scored_as_found_or_missed(results):
    counts = {
        name: [results.score(name, metric) for metric in ("bad_found", "bad_missed")]
        for name in ("wls", "two_pass")
    }
    assert counts == {"wls": [1, 0], "two_pass": [0, 1]}
