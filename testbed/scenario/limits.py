"""Bounds on what a run may produce. They are far above real use, and catch a slipped exponent."""

from collections.abc import Sequence

from gridcore.errors import InputError
from gridcore.meters import Meters
from gridcore.network import Network
from testbed.scenario.model import Scenario

MOST_INSTANTS = 20_000_000  # 92 hours at 60 frames/s
MOST_SAMPLES = 10_000_000_000  # about 160 GB; ten minutes of gb2224 take a twentieth of that


def check_instants(scenario: Scenario) -> None:
    """What can be refused before the case is loaded."""
    periods = [
        scenario.step,
        *(1 / fleet.rate for fleet in scenario.pmus),
        *(fleet.period for fleet in scenario.rtus),
    ]
    instants = scenario.duration / min(periods)
    if instants > MOST_INSTANTS:
        raise InputError(
            f"at one instant every {min(periods):.3g} s, the run would have {instants:,.0f} "
            f"instants. The limit is {MOST_INSTANTS:,}. Shorten the run, or sample less often.",
            "duration",
        )


def check_samples(scenario: Scenario, network: Network, fleets: Sequence[Meters]) -> None:
    per_second = len(network) * (1 + len(scenario.estimators)) / scenario.step
    per_second += sum((1 / fleet.period[fleet.device]).sum() for fleet in fleets)
    samples = per_second * scenario.duration
    if samples > MOST_SAMPLES:
        raise InputError(
            f"the run would record {samples:,.0f} samples. The limit is {MOST_SAMPLES:,}. "
            "Shorten the run, or use a longer `grid.step` or fewer meters.",
            "duration",
        )
