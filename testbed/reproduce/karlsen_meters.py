"""The meters and the Monte Carlo trial that Karlsen's steady-state tests share."""

from collections.abc import Sequence

import numpy as np

from estimators.base import Context
from gridcore.arrays import Complexes, Floats
from testbed.grid.cases import Case
from testbed.reproduce.snapshots import (
    Trials,
    best_turned,
    meters,
    phasors_at,
    rms_errors,
    scada_everywhere,
    together,
)

CASE = "finnmark10"
SITES = (1, 5, 7, 10, 4, 8, 2, 6, 3, 9)
"""The four installed PMUs, then the others in the order of the thesis's script."""
INSTALLED = SITES[:4]
PMU_SIGMA = 0.00274516  # of each part, as a share of the phasor
RTU_SIGMA = 0.02
FLOOR = 1e-5  # pu; the thesis has none, but a weight must be finite

SETUP = (
    "RTUs have 2% errors and PMUs 0.275% in each part. The thesis does not list its SCADA "
    "channels, so every bus has them all. Errors are root mean squares over the buses, after the "
    "best common rotation, averaged over 1,000 draws."
)


def trials(case: Case, sites: Sequence[int]) -> Trials:
    pmus = meters(phasors_at(case.network, sites), FLOOR, PMU_SIGMA)
    rtus = meters(scada_everywhere(case.network, currents=True), FLOOR, RTU_SIGMA)
    return Trials(Context(case.network, pmus, rtus))


def mean_errors(
    case: Case, sites: Sequence[int], draws: int, type_name: str, **settings: float
) -> Floats:
    """(2,) of magnitude and angle. Every call draws the same scans."""
    bench, truth = trials(case, sites), np.tile(case.voltage, (draws, 1))
    scans = bench.scans(truth, np.random.default_rng(1))
    frames = bench.frames(truth, np.random.default_rng(2))
    estimator = bench.estimator(type_name, **settings)
    found: Complexes = np.array(
        [together(estimator, *pair).voltage for pair in zip(frames, scans, strict=True)]
    )
    return rms_errors(best_turned(found, truth), truth).mean(axis=0)
