"""Scores in the terminal."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from testbed.scoring.catalogue import COUNT, SHARE, Metric, figures
from testbed.scoring.summary import (
    expectations_sentence,
    gap_sentence,
    in_rank_order,
    main_metrics,
    warnings,
)

if TYPE_CHECKING:
    from testbed.results import Results

# A log has no edge, and a number that is cut to fit one would be a wrong number.
_UNBOUNDED = 10_000


def print_scores(results: "Results") -> None:
    metrics, console = results.metrics, plain_console()
    for line in warnings(metrics):
        console.print(f"Note: {line}", style="bold yellow")
    if metrics["estimators"]:
        columns = main_metrics(metrics)
        rows = [
            [name, *(each.text(metrics["estimators"][name].get(each.name)) for each in columns)]
            for name in in_rank_order(metrics)
        ]
        console.print(table(["estimator", *map(_heading, columns)], rows))
    for name in metrics["gaps"]:
        console.print(gap_sentence(metrics, name), style="yellow")
    for each in metrics["expectations"]:
        if each["passed"]:
            line = ("PASS", "green"), f" {each['claim']} ({figures(each['value'])})"
        else:
            line = ("FAIL", "bold red"), f" {each['claim']}: {each['reason']}"
        console.print(Text.assemble(*line))
    if metrics["expectations"]:
        console.print(f"{expectations_sentence(metrics)}.", style="bold")


def plain_console() -> Console:
    """A console that takes all text literally and leaves wrapping to the terminal."""
    console = Console(markup=False, emoji=False, highlight=False, soft_wrap=True, width=_UNBOUNDED)
    if hasattr(console.file, "reconfigure"):
        console.file.reconfigure(errors="replace")
    return console


def table(headings: Sequence[str], rows: Iterable[Sequence[str | Text]], labels: int = 1) -> Table:
    """`labels` columns of words on the left, then columns of numbers."""
    result = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=(0, 0, 0, 1))
    for index, heading in enumerate(headings):
        result.add_column(Text(heading), justify="left" if index < labels else "right")
    for row in rows:
        result.add_row(*(Text(cell) if isinstance(cell, str) else cell for cell in row))
    return result


def _heading(metric: Metric) -> str:
    """The name that `expect` takes, on two lines so that the table fits 80 columns."""
    first, _, rest = metric.name.partition("_")
    unit = "" if metric.unit in (SHARE, COUNT) else f"({metric.unit})"
    return f"{first}_\n{rest}\n{unit}" if rest else f"{first}\n{unit}"
