"""Numbers as people read them, the same in the terminal and on every page."""

import math


def figures(value: float) -> str:
    """Three significant figures, without an exponent in the range where scores usually lie."""
    if value == 0 or not math.isfinite(value):
        return f"{value:g}"
    if not 1e-5 <= abs(value) < 1e6:
        return f"{value:.2e}"
    return f"{value:,.{max(0, 2 - math.floor(math.log10(abs(float(f'{value:.3g}')))))}f}"


def duration(seconds: float) -> str:
    for unit, size in (("µs", 1e-6), ("ms", 1e-3)):
        if 0 < abs(seconds) < 999.5 * size:
            return f"{figures(seconds / size)} {unit}"
    return f"{figures(seconds)} s"


def percent(share: float) -> str:
    """Only all rounds to 100%, and only none to 0%."""
    if share in (0, 1):
        return f"{share:.0%}"
    if 0.0005 <= share < 0.9995:
        return f"{share:.1%}"
    return "<0.1%" if share < 0.5 else ">99.9%"
