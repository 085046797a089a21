"""How long placement takes, and whether the sites it advises do help in a run."""

import tempfile
from collections.abc import Callable
from time import process_time

import numpy as np

import testbed
from benchmarks.commands import verdict
from estimators.placement import programme
from estimators.placement.blind_spots import Inspector
from estimators.placement.cover import Cover
from estimators.placement.requirement import Graph, Requirement

_SECONDS = 10
_LARGE = {
    "": {},
    "--survive pmu-loss": {"survive": "pmu-loss"},
    "--survive line-outage": {"survive": "line-outage"},
    "--channels 3": {"channels": 3},
    "--zero-injection": {"zero_injection": True},
    "--depth 1": {"depth": 1},
}
_PMUS = 4
_RANDOM_FLEETS = 7
_EVENTS = (
    {"type": "generator_trip", "bus": 32},
    {"type": "generator_trip", "bus": 37},
    {"type": "load_step", "bus": 8, "scale": 1.5},
    {"type": "load_step", "bus": 20, "scale": 1.3},
    {"type": "line_trip", "line": [4, 14]},
)


def main() -> None:
    print("## Placement\n")
    _speed()
    _advice()


def _timed(work: Callable[[], object]) -> tuple[object, float]:
    started = process_time()
    return work(), process_time() - started


def _speed() -> None:
    print(
        "Processor seconds, with the case in the cache. Each optimum is proved, and ranked first."
    )
    print("\n| `testbed place` | Result | Seconds | Target | |\n|---|---|---|---|---|")
    testbed.place("gb2224")
    for flags, keys in _LARGE.items():
        found, seconds = _timed(lambda keys=keys: testbed.place("gb2224", **keys))
        met = verdict(seconds <= _SECONDS and found.proved)
        command = f"gb2224 {flags}".strip()
        print(f"| `{command}` | {found.count:,} PMUs | {seconds:.1f} | ≤ {_SECONDS} | {met} |")
    found, seconds = _timed(lambda: testbed.place("gb2224", limit=2000))
    print(f"| `gb2224 --all` | the best {len(found.solutions):,} | {seconds:.1f} | | |")
    _, seconds = _timed(lambda: testbed.place_next("gb2224", 10))
    print(f"| `gb2224 --next 10` | | {seconds:.1f} | | |")

    testbed.place("ieee30")
    found, ours = _timed(lambda: testbed.place("ieee30", survive="line-outage", limit=2000))
    count, theirs = _timed(lambda: _one_by_one(Graph(found.best.network), found.count))
    print(
        f"\nListing the {len(found.solutions)} optima of `ieee30 --survive line-outage` takes "
        f"{ours:.2f} s. A HiGHS solve for each finds {count} in {theirs / ours:.0f} times as long."
    )


def _one_by_one(graph: Graph, size: int) -> int:
    requirement = Requirement(line_outage=True)
    cover = Cover(graph, requirement)
    cover.add(Inspector(graph, requirement).first_spots())
    cost, earlier = np.ones(len(cover.choices)), []
    while len(chosen := programme.minimise(cover, cost, earlier).chosen) == size:
        earlier.append((dict.fromkeys(chosen, -1.0), 1 - size))
    return len(earlier)


def _advice() -> None:
    print(
        f"\nThe tracker's `rmse` on ieee39 with {_PMUS} PMUs, from an event at 1 s to the end at "
        f"4 s, as a root mean square over {len(_EVENTS)} events: two generator trips, two load "
        "steps and a line trip.\n\n| Sites | Buses | rmse, pu |\n|---|---|---|"
    )
    for by in ("tracker", "variance", "entropy"):
        buses = testbed.place_next("ieee39", _PMUS, by).buses
        print(f"| `--by {by}` | {', '.join(map(str, buses))} | {_error(buses):.4f} |")
    random = np.random.default_rng(0)
    fleets = [(1 + random.choice(39, _PMUS, replace=False)).tolist() for _ in range(_RANDOM_FLEETS)]
    least, median, most = np.percentile([_error(buses) for buses in fleets], [0, 50, 100])
    print(f"| at random | median of {len(fleets)} | {median:.4f} ({least:.4f} to {most:.4f}) |")


def _error(buses: list[int]) -> float:
    errors = []
    for event in _EVENTS:
        scenario = {
            "duration": 4,
            "grid": {"case": "ieee39"},
            "events": [{"at": 1, **event}],
            "pmus": [{"buses": buses, "rate": 30, "noise": {"tve": 0.00388}}],
            "rtus": [{"window": 5, "noise": {"relative": 0.02, "floor": 0.001}}],
            "estimators": [{"name": "tracker", "type": "tracker"}],
        }
        with tempfile.TemporaryDirectory() as folder:
            results = testbed.run(scenario, folder, inline=True, report=False, progress=False)
            errors.append(results.score("tracker", "rmse", after=1))
    return float(np.sqrt(np.mean(np.square(errors))))


if __name__ == "__main__":
    main()
