"""A table of text, ready to be shown."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Table:
    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""  # a sentence or two on how to read it
    labels: int = 1  # this many columns of words come first; the rest are numbers
    hints: Sequence[str] = ()  # what each heading means, if any needs saying
