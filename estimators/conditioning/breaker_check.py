"""Finds a breaker whose reported status the readings contradict, by trying the other status."""

import numpy as np

from estimators.conditioning.audit import Audit, Trial
from estimators.conditioning.corrected_model import flipped
from estimators.conditioning.sites import is_idle
from gridcore.arrays import Bools, Complexes, Floats, Ints
from gridcore.channels import AT_BUS
from gridcore.network import Network

_MOST_TRIALS = 6
_LEAD = 10.0  # of the objective, by which the best status must beat the next


def contradicted(
    audit: Audit, network: Network, reading: Complexes | Floats, sigma: Floats
) -> Bools:
    """(m,) branches whose status their own meters do not bear out: half of those on an open one
    show a flow, or half of those on a closed one show none."""
    branch, closed = audit.channels.branch, network.branches.closed
    metered = (branch != AT_BUS) & np.isfinite(reading)
    against = metered & (is_idle(reading, sigma) == closed[branch])
    count = np.bincount(branch[against], minlength=len(closed))
    return (count > 0) & (2 * count >= np.bincount(branch[metered], minlength=len(closed)))


def wrong_status(
    audit: Audit,
    network: Network,
    reading: Complexes | Floats,
    sigma: Floats,
    trial: Trial,
    eligible: Bools,
) -> int | None:
    """The one eligible branch whose other status best removes the last trial's misfit."""
    normalised = audit.normalised_residuals()
    candidates = _candidates(audit, network, reading, sigma, normalised, eligible)
    outcomes = []
    for branch in candidates.tolist():
        other = audit.trial(flipped(network, [branch]), reading, sigma)
        # A status that only hides the readings that disagree explains nothing.
        if other.counted.sum() >= trial.counted.sum():
            outcomes.append((other.excess, other.freedom, branch))
    if not outcomes:
        return None
    (excess, freedom, branch), *rest = sorted(outcomes)
    scatter = max(1 + excess / max(freedom, 1), 1)
    is_metered = contradicted(audit, network, reading, sigma)[branch]
    if not is_metered and rest and rest[0][0] - excess < _LEAD * scatter:
        return None
    if np.isinf(trial.objective):
        return branch if scatter < 10 else None
    gain = trial.excess - excess
    # Among scans, one bad reading is the likelier story wherever it would do as well.
    rival = 0.0 if audit.of_phasors else 1.2 * normalised.max() ** 2
    # Where a branch's own meters speak for it, other errors may hold the rest of the misfit.
    enough = (0.2 if is_metered else 0.8) * trial.excess
    return branch if gain > max(enough, rival, 25) else None


def _candidates(
    audit: Audit,
    network: Network,
    reading: Complexes | Floats,
    sigma: Floats,
    normalised: Floats,
    eligible: Bools,
) -> Ints:
    """Contradicted branches, and then those with no meter, each by the residuals at its ends."""
    channels, branches = audit.channels, network.branches
    suspect = contradicted(audit, network, reading, sigma)
    unmetered = ~np.isin(np.arange(len(branches)), channels.branch[np.isfinite(reading)])
    at_bus = np.bincount(channels.bus, normalised**2, len(network))
    order = np.lexsort((-at_bus[branches.from_bus] - at_bus[branches.to_bus], ~suspect))
    # A branch with no PMU on it appears in no phasor's equation.
    possible = eligible & (suspect | (unmetered & (not audit.of_phasors)))
    return order[possible[order]][:_MOST_TRIALS]
