"""Less work for Python's garbage collector, in the processes that are ours alone."""

import atexit
import gc

_ALLOCATIONS = 20_000  # between collections; Python's own figure is 700 or 2,000


def collect_seldom() -> None:
    """SciPy, Numba and ANDES make a great many objects that live to the end. Searching them for
    garbage, as they load and again at the exit, is a sixth of a short run."""
    gc.set_threshold(_ALLOCATIONS)
    atexit.register(gc.freeze)
