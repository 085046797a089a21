import numpy as np
import pytest

from gridcore.messages import Switch


def reports(run):
    names = ("time", "arrival", "switch", "index", "value")
    return list(zip(*(run[f"reports/{name}"].tolist() for name in names), strict=True))


@pytest.mark.parametrize(
    ("mode", "expected"),
    [
        ("immediate", [(0.500000001, 0.750000001, Switch.CLOSED, 0, 0)]),
        ("scan", [(1, 1.25, Switch.CLOSED, 0, 0)]),
        ("never", []),
    ],
)
def test_a_trip_is_reported_at_once_or_by_the_next_scan_or_never(tripped, mode, expected):
    # The scan at the very instant of the trip still shows the line closed.
    assert reports(tripped.rtus(2, period=0.5, breakers=mode, link={"delay": 0.25})) == expected


@pytest.mark.parametrize(
    ("buses", "expected"),
    [
        ([1], [(Switch.CLOSED, 0, 0)]),
        ([2], [(Switch.CLOSED, 0, 0), (Switch.TAP, 1, 1)]),
        ([3], [(Switch.ONLINE, 1, 0), (Switch.TAP, 1, 1)]),
        ([4], [(Switch.SHUNT, 3, 0)]),
        ([5], []),
    ],
)
def test_a_fleet_reports_only_what_switches_at_its_buses(bench, buses, expected):
    changes = {
        "closed": np.arange(6) != 0,
        "online": np.array([True, False]),
        "tap": np.ones(6, dtype=complex),
        "shunt": np.zeros(5, dtype=complex),
    }
    run = bench.but(events=((0.3, 1, changes),)).rtus(1, buses=buses)
    assert [report[2:] for report in reports(run)] == expected


def test_a_trip_and_a_reclosure_never_change_places(bench):
    events = [(0.1 + 0.02 * n, 1, {"closed": np.arange(6) != n % 2 * 9}) for n in range(10)]
    run = bench.but(events=tuple(events)).rtus(1, link={"jitter": 0.5})
    assert list(run["reports/value"]) == [0, 1] * 5
    assert np.all(np.diff(run["reports/arrival"]) >= 0)


def test_a_wrong_status_is_reported_and_taken_back_while_the_flow_goes_on(bench):
    fault = {"type": "breaker_status", "line": [2, 1], "circuit": 2, "at": 0.31, "duration": 1}
    run = bench.rtus(2, [fault], period=0.5)
    assert reports(run) == [(0.31, 0.31, Switch.CLOSED, 5, 0), (1.31, 1.31, Switch.CLOSED, 5, 1)]
    assert np.array_equal(run["value"], bench.rtus(2, period=0.5)["value"])


def test_a_status_stuck_at_closed_hides_a_trip(tripped):
    fault = {"type": "breaker_status", "line": [1, 2], "reported": "closed", "duration": 1.5}
    assert reports(tripped.rtus(2, [fault])) == [(1.5, 1.5, Switch.CLOSED, 0, 0)]
