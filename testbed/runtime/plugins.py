"""Lets this process import the modules that sit beside a scenario."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import invalidate_caches


@contextmanager
def importable(folders: Sequence[str]) -> Iterator[None]:
    """They come last on the path, so that a user's `random.py` cannot stand in for Python's."""
    added = [folder for folder in folders if folder not in sys.path]
    sys.path += added
    invalidate_caches()
    try:
        yield
    finally:
        sys.path[:] = [folder for folder in sys.path if folder not in added]
