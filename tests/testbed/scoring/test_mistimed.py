import pytest

import testbed

FAULT = {"type": "fault", "bus": 7, "x": 0.1}
ON_A_STAMP = FAULT | {"at": 0.1, "duration": 0.11}
CLEARED_ON_A_STAMP = FAULT | {"at": 0.11, "duration": 0.09}
BEFORE_A_STAMP = FAULT | {"at": 0.099995, "duration": 0.11}
RECLOSED_ON_A_STAMP = {"type": "line_trip", "line": [7, 8], "at": 0.11, "reclose": 0.09}
RAMP = {"type": "load_ramp", "bus": 7, "scale": 1.1, "at": 0.1, "duration": 0.1}


def run(folder, event, fleet, **grid):
    scenario = {
        "duration": 0.3,
        "grid": {"case": "kundur", "step": 0.02, **grid},
        "events": [event] if event else [],
        "pmus": [{"rate": 50, **fleet}],
        "estimators": [{"name": "linear", "type": "pmu_linear"}],
    }
    results = testbed.run(scenario, folder, inline=True, report=False)
    notes = [note for note in results.metrics["notes"] if "wrong side" in note]
    return notes, results.score("linear", "max_error")


@pytest.mark.parametrize(
    ("event", "clock", "instant"),
    [
        (ON_A_STAMP, {"offset": 1e-6}, "0.1"),
        (ON_A_STAMP, {"offset": -1e-6}, None),
        (ON_A_STAMP, {}, None),
        (ON_A_STAMP, {"skew": 1e-5, "resync": 0.1}, None),
        (CLEARED_ON_A_STAMP, {"skew": 1e-5}, "0.2"),
        (RECLOSED_ON_A_STAMP, {"offset": 1e-6}, "0.2"),
        (BEFORE_A_STAMP, {"offset": -1e-5}, "0.099995"),
        (BEFORE_A_STAMP, {"offset": -1e-6}, None),
        (BEFORE_A_STAMP, {"offset": 1e-5}, None),
        (RAMP, {"offset": 1e-6}, None),
    ],
)
def test_the_note_comes_exactly_when_a_jump_is_scored_as_error(tmp_path, event, clock, instant):
    notes, max_error = run(tmp_path, event, {"clock": clock})
    assert (max_error > 1e-3) == bool(instant)
    assert [f"at {instant} s" in note and "between frames" in note for note in notes] == (
        [True] if instant else []
    )


def test_a_frame_that_was_lost_or_never_scored_needs_no_note(tmp_path):
    clock = {"clock": {"offset": 1e-6}}
    lost = clock | {"link": {"outages": [{"at": 0.1, "duration": 0.01}]}}
    for fleet, step in (lost, 0.02), (clock, 0.06):
        notes, max_error = run(tmp_path, ON_A_STAMP, fleet, step=step)
        assert not notes and max_error < 1e-3


def test_moving_the_event_is_not_advised_where_it_would_not_help(tmp_path):
    (note,), _ = run(tmp_path, ON_A_STAMP, {"clock": {"offset": -0.05}})
    assert "at 0.1, 0.21 s" in note
    assert "between frames" not in note


def test_a_supplied_truth_s_switching_counts_with_no_event_listed(tmp_path):
    run(tmp_path / "first", RECLOSED_ON_A_STAMP, {})
    truth = str(tmp_path / "first" / "results.h5")
    (note,), max_error = run(tmp_path / "second", None, {"clock": {"offset": 1e-6}}, truth=truth)
    assert "at 0.2 s" in note and max_error > 1e-3
