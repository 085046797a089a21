"""A co-simulation testbed for power-system state estimators.

The names below are public. The modules behind them are not, and may change.
"""

from typing import TYPE_CHECKING

from gridcore.errors import InputError, RunError
from gridcore.exports import on_first_use

if TYPE_CHECKING:
    from testbed.launcher import run
    from testbed.placement.advice import place, place_next
    from testbed.results import Results, open_results
    from testbed.scoring.comparison import compare
    from testbed.snapshot import estimate
    from testbed.sweeps.study import sweep

__all__ = [
    "InputError",
    "Results",
    "RunError",
    "compare",
    "estimate",
    "open_results",
    "place",
    "place_next",
    "run",
    "sweep",
]

__getattr__ = on_first_use(
    __name__,
    {
        "Results": "results",
        "compare": "scoring.comparison",
        "estimate": "snapshot",
        "open_results": "results",
        "place": "placement.advice",
        "place_next": "placement.advice",
        "run": "launcher",
        "sweep": "sweeps.study",
    },
)
