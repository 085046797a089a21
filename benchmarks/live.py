"""Overruns and latency of a run that is paced to the wall clock."""

import h5py
import numpy as np

import testbed
from benchmarks.commands import print_targets, scratch, verdict

DURATION = 30
RATE = 60
AT_REST = {
    "duration": DURATION,
    "events": [],
    "expect": [],
    # With no simulated delay, a frame is due at its stamp, and all that is left is our own.
    "pmus.0.link": {},
    "pmus.0.clock": {},
    "pmus.0.dropout": {},
}


def main() -> None:
    with scratch() as folder:
        options = {"report": False, "progress": False}
        testbed.run(
            "generator-trip", folder / "run", overrides=AT_REST | {"duration": 1}, **options
        )
        testbed.run("generator-trip", folder / "run", overrides=AT_REST, realtime=True, **options)
        with h5py.File(folder / "run" / "results.h5") as file:
            rounds = {name: values[()] for name, values in file["truth/live"].items()}
            finished = {
                name: group["live/finished_at"][()] for name, group in file["estimates"].items()
            }
            stamps = {
                name: group["log/available_at"][()] for name, group in file["estimates"].items()
            }
    overruns = int((rounds["lateness"] > 1 / RATE).sum())
    rows = []
    for name, available_at in stamps.items():
        own = np.searchsorted(rounds["time"], available_at - 1e-9)
        delay = np.quantile((finished[name] - rounds["published_at"])[own], 0.99)
        measured = f"{1000 * delay:.1f} ms against {1000 / RATE:.1f} ms"
        if len(own) > DURATION:  # it answers frames, and not only scans
            rows.append((f"99th percentile, `{name}`", measured, delay * RATE, 1))
    print(
        "## Live runs\n\n"
        f"`generator-trip` at rest for {DURATION} s, paced: `ieee39` at {RATE} frames/s, "
        "a process per part, and no simulated link delay. Latency runs from the moment the grid "
        "publishes a frame's instant, through the fleet and the PDC, until the estimator has "
        f"finished it.\n\nOverruns: {overruns} of {len(rounds['time']):,} steps (target: none; "
        f"{verdict(not overruns)})."
    )
    print_targets(rows)


if __name__ == "__main__":
    main()
