import numpy as np
import pytest

from gridcore.status import DATA_ERROR
from testbed import open_results

FAULT = {"type": "gross_error", "channel": "V:10", "at": 1, "duration": 1}


@pytest.fixture
def scored(made_run, stepping):
    """V:10 is bad on 50 frames, of which one is late and one flagged. P:30 is bad on one scan."""
    truth = stepping()
    time = np.arange(len(truth)) / 50
    faulty = np.zeros((len(time), 2), dtype=bool)
    faulty[50:100, 0] = True
    arrival, status = time[:, None] + 0.02, np.zeros((len(time), 1), dtype=np.uint16)
    arrival[98], status[99] = time[98] + 0.2, DATA_ERROR
    meters = {
        "pmu/0/time": time,
        "pmu/0/channel": ["V:10", "I:10-20"],
        "pmu/0/device": ["PMU 10"],
        "pmu/0/channel_device": [0, 0],
        "pmu/0/faulty": faulty,
        "pmu/0/arrival": arrival,
        "pmu/0/status": status,
        "rtu/0/time": [0.0, 4.0],
        "rtu/0/channel": ["P:30"],
        "rtu/0/faulty": [[False], [True]],
        "rtu/1/time": np.arange(7.0),
        "rtu/1/channel": ["P:40"],
        "rtu/1/faulty": np.zeros((7, 1), dtype=bool),
    }

    def score(rejected, listens=(True, True), **window):
        own = {
            "estimates/a/rejected/time": [float(stamp) for stamp, _ in rejected],
            "estimates/a/rejected/channel": np.array([name for _, name in rejected], dtype=str),
            "estimates/a/listens": listens,
        }
        folder = made_run(truth, {"a": truth}, datasets=meters | own, data_faults=[FAULT])
        metrics = ("bad_found", "bad_missed", "falsely_rejected")
        return [open_results(folder).score("a", metric, **window) for metric in metrics]

    return score


def test_readings_are_counted_as_found_missed_or_falsely_rejected(scored):
    rejected = [(row / 50, "V:10") for row in range(48, 80)] + [(1.5, "I:10-20"), (4, "P:30")]
    assert scored(rejected) == [31, 18, 3]
    assert scored(rejected, after=3) == [1, 0, 0]


def test_a_reading_that_never_reached_the_estimator_is_not_missed(scored):
    assert scored([]) == [0, 49, 0]
    assert scored([], listens=(False, True)) == [0, 1, 0]


def test_a_held_reading_that_is_rejected_at_each_later_scan_counts_once(scored):
    assert scored([(4, "P:30"), (5, "P:30"), (6, "P:30"), (6, "P:40")]) == [1, 48, 1]
