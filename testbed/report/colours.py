"""One colour for each estimator, the same in every figure and page."""

from collections.abc import Iterable
from typing import Any, NamedTuple

TRUTH = "#000000"
INK = "#1c2430"
MUTED = "#5f6b7a"
RULE = "#e3e7ec"
BRANCH = "#b4bcc6"

# Okabe and Ito's colours without black and yellow, then some of Tol's: colour-blind readers can
# tell them apart. Past them, the dashes change.
PALETTE = (
    *("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"),
    *("#332288", "#999933", "#882255"),
)
_DASHES = (("-", "solid"), ("--", "dash"), (":", "dot"), ("-.", "dashdot"))


class Pen(NamedTuple):
    colour: str
    linestyle: Any  # as matplotlib names it
    dash: str  # as Plotly does


def pens(names: Iterable[str]) -> dict[str, Pen]:
    """Give names in the scenario's order, so that a colour does not depend on who won."""
    return {
        name: Pen(PALETTE[index % len(PALETTE)], *_DASHES[index // len(PALETTE) % len(_DASHES)])
        for index, name in enumerate(names)
    }
