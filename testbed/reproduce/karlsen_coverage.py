"""Karlsen 2016, section 6.4.3: from no PMU to one at every bus."""

import numpy as np

from testbed.reproduce.karlsen_meters import CASE, SETUP, SITES, mean_errors
from testbed.reproduce.panels import curves
from testbed.reproduce.snapshots import case_named
from testbed.reproduce.study import Claim, Outcome, Study

_FOUR = Claim.in_words(
    "Magnitude error with 4 PMUs, over the classical one", "under half", high=0.5
)
_FIRST_FIVE = Claim.within("Gain from each of the first five PMUs (% of classical)", 11.8, 2.5)
_LAST_FOUR = Claim.within("Gain from each of the last four PMUs (% of classical)", 2.2, 1.5)
_ANGLES = Claim.in_words(
    "Angle error with 10 PMUs, over the classical one", "slightly less", 0.6, 1
)


def run(quick: bool) -> Outcome:
    case, draws = case_named(CASE), 60 if quick else 1000
    counts = [4, 5, 6, 10] if quick else list(range(1, 11))
    classical = mean_errors(case, SITES, draws, "wls")
    hybrid = {0: classical}
    hybrid |= {k: mean_errors(case, SITES[:k], draws, "two_pass", pmu_weight=5.0) for k in counts}
    share = {count: errors[0] / classical[0] for count, errors in hybrid.items()}
    rows = [
        _FOUR.found(share[4]),
        _FIRST_FIVE.found(100 * (1 - share[5]) / 5),
        _LAST_FOUR.found(100 * (share[6] - share[10]) / 4),
        _ANGLES.found(hybrid[10][1] / classical[1]),
    ]
    series = {"wls": np.tile(classical, (len(hybrid), 1)), "two_pass": np.array([*hybrid.values()])}
    return Outcome(rows, {"errors": curves(list(hybrid), "PMUs", series)})


STUDY = Study(
    "Karlsen 2016: PMU coverage",
    "`two_pass` with a PMU weight of 5 on Finnmark. PMUs are added at buses "
    f"{', '.join(map(str, SITES))}, the order of the thesis's script. {SETUP}",
    run,
)
