import json
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from testbed import InputError, open_results
from testbed.scoring.catalogue import METRICS
from testbed.scoring.console import print_scores
from testbed.scoring.metrics import write_metrics


def test_the_file_is_strict_json_that_names_its_producer_first(made_run, stepping):
    truth = stepping()
    folder = made_run(truth, {"silent": truth * np.nan, "wild": truth * 1e300})
    written = write_metrics(folder)
    stored = json.loads((folder / "metrics.json").read_bytes(), parse_constant=pytest.fail)
    assert stored == written
    assert list(stored.items())[:2] == [("producer", "pmu-testbed"), ("format", 1)]
    assert [list(each) for each in stored["estimators"].values()] == [list(METRICS)] * 2
    assert [each["rmse"] for each in stored["estimators"].values()] == [None, None]


def test_the_log_gives_latency_compute_time_and_convergence(made_run, stepping):
    log = {
        "time": [0.0, 1.0, 2.0, 3.0],
        "available_at": [0.1, 1.1, 2.1, 3.5],
        "compute_time": [0.1, 1e-3, 1e-3, 4e-3],
        "iterations": [4, 0, 0, 2],
        "converged": [True, True, False, True],
        "last_step": [1e-8, np.nan, 1e-2, 1e-9],
        "redundancy": [3.0, np.nan, 2.0, np.nan],
        "critical": [-1, 2, 1, -1],
    }
    datasets = {f"estimates/a/log/{name}": values for name, values in log.items()}
    results = open_results(made_run(stepping(), {"a": stepping()}, datasets=datasets))
    expected = {"latency": 0.2, "compute_time": 2e-3, "iterations": 3, "converged": 2 / 3}
    expected |= {"last_step": 1e-2, "redundancy": 2.5, "critical": 2}
    assert {name: results.score("a", name) for name in expected} == pytest.approx(expected)
    assert results.score("a", "latency", after=2) == pytest.approx(0.5)


def test_a_failed_run_is_scored_as_far_as_it_went_and_never_passes(made_run, stepping, capsys):
    truth = stepping()
    folder = made_run(
        truth[:151],
        {"a": truth[:151], "behind": truth[:100], "absent": None},
        status="failed: the grid diverged",
        duration=6,
        expect=[{"estimator": "a", "metric": "rmse", "max": 1}],
    )
    results = open_results(folder)
    assert not results.passed
    assert [results.score(name, "coverage") for name in ("a", "behind", "absent")] == [
        1,
        100 / 151,
        0,
    ]
    print_scores(results)
    assert (
        "did not finish (failed: the grid diverged). Scores end at 3 s" in capsys.readouterr().out
    )


def test_notes_and_notices_come_before_the_scores(made_run, stepping, capsys):
    notices = {"truth/notices/time": [2.5], "truth/notices/text": ["loss of synchronism"]}
    name = "[bold]a[/red] :smile:"
    folder = made_run(
        stepping(), {name: stepping()}, notes=["3 GGOV1 became TGOV1"], datasets=notices
    )
    results = open_results(folder)
    assert results.metrics["notes"] == ["3 GGOV1 became TGOV1"]
    assert results.metrics["notices"] == [{"time": 2.5, "text": "loss of synchronism"}]
    print_scores(results)
    text = capsys.readouterr().out
    assert text.index("At 2.5 s: loss of synchronism") < text.index("GGOV1") < text.index(name)


def test_a_users_own_metrics_file_is_not_overwritten(made_run, stepping):
    folder = made_run(stepping(), {})
    (folder / "metrics.json").write_text('{"mine": 1}')
    with pytest.raises(InputError, match="in the way"):
        write_metrics(folder)
    assert (folder / "metrics.json").read_text() == '{"mine": 1}'


def test_memory_for_scoring_does_not_follow_the_duration(made_run, stepping):
    peaks = []
    for duration in (10, 100):
        truth = stepping(duration, buses=100)
        folder = made_run(truth, {"a": truth})
        tracemalloc.start()
        write_metrics(folder)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_scoring_imports_no_heavy_library(made_run, stepping):
    code = (
        "import sys, testbed.scoring.console, testbed.scoring.metrics as scoring;"
        "scoring.write_metrics(sys.argv[1]);"
        "print({'scipy', 'pandas', 'matplotlib', 'numba', 'andes'} & set(sys.modules))"
    )
    folder = made_run(stepping(), {"a": stepping()}, islands={0: [0] * 6, 2: [0, 0, 0, 1, 1, 1]})
    done = subprocess.run([sys.executable, "-c", code, folder], capture_output=True, text=True)
    assert done.stdout.strip() == "set()", done.stderr


@pytest.mark.parametrize(
    ("event", "note"),
    [
        ({"at": 5.99, "type": "generator_trip"}, None),
        ({"at": 6, "type": "generator_trip"}, "too late to show"),
        ({"at": 50, "type": "generator_trip"}, "too late to show"),
        ({"at": 2, "type": "fault", "duration": 0.02}, None),
        ({"at": 2, "type": "fault", "duration": 0.019}, "only its aftermath"),
    ],
)
def test_an_event_that_no_instant_shows_is_named(made_run, stepping, event, note):
    folder = made_run(stepping(), {"a": stepping()}, events=[event | {"bus": 10}])
    notes = open_results(folder).metrics["notes"]
    assert [note in each for each in notes] == ([True] if note else [])


def test_an_estimator_that_a_failure_left_behind_is_not_blamed(made_run, stepping, capsys):
    folder = made_run(stepping(), {"slow": stepping()[:100]}, status="failed: the PDC died")
    print_scores(open_results(folder))
    assert "had not got that far" in capsys.readouterr().out
