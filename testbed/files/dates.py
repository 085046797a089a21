"""A column of dates in any common spelling. The whole column decides between 01/02 and 02/01."""

import re
import warnings
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np
from dateutil import parser

from gridcore.arrays import Floats

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_DAY_AND_MONTH = re.compile(r"(?<![\d/.-])(\d{1,2})([/.-])(\d{1,2})\2(\d{4}|\d{2})(?!\d)")
_DOUBTFUL = (
    (
        re.compile(r"(?<![\d:])\d+:\d+[.,]\d"),
        "has been cut to minutes and seconds by a spreadsheet",
    ),
    (re.compile(r"(?<![\d-])\d\d-\d\d-\d\d(?!\d)"), "could give the year first or last"),
)


class DateError(Exception):
    def __init__(self, cause: str, row: int) -> None:
        super().__init__(cause)
        self.row = row


def read_dates(cells: Sequence[str], *, from_first: bool = False) -> Floats:
    """Seconds since 1970, or since the first cell. A date with no time zone is in UTC."""
    readings, errors = [], []
    for day_first in _possible_orders(cells):
        try:
            dates = [_date(cell, row, day_first) for row, cell in enumerate(cells)]
        except DateError as error:
            errors.append(error)
            continue
        origin = dates[0] if from_first else _EPOCH
        readings.append(np.array([(date - origin).total_seconds() for date in dates]))
    if not readings:
        raise errors[0]
    for row in np.flatnonzero(readings[0] != readings[-1])[:1]:
        cause = f"'{cells[row]}' could give the day or the month first. Write dates as 2024-01-31."
        raise DateError(cause, int(row))
    return readings[0]


def _possible_orders(cells: Sequence[str]) -> list[bool]:
    """Whether the day comes first; both answers where no cell settles it."""
    matches = [
        (row, match) for row, cell in enumerate(cells) if (match := _DAY_AND_MONTH.search(cell))
    ]
    # Dates with dots are written day first everywhere.
    day_first = [row for row, match in matches if int(match[1]) > 12 or match[2] == "."]
    month_first = [row for row, match in matches if int(match[3]) > 12]
    if day_first and month_first:
        row = max(day_first[0], month_first[0])
        raise DateError(f"'{cells[row]}' does not fit the column's order of day and month.", row)
    return [True, False] if matches and not (day_first or month_first) else [bool(day_first)]


def _date(cell: str, row: int, day_first: bool) -> datetime:
    try:
        date = datetime.fromisoformat(cell)
    except ValueError:
        date = _spelled_date(cell, row, day_first and bool(_DAY_AND_MONTH.search(cell)))
    return date if date.tzinfo else date.replace(tzinfo=UTC)


def _spelled_date(cell: str, row: int, day_first: bool) -> datetime:
    for pattern, doubt in _DOUBTFUL:
        if pattern.search(cell):
            raise DateError(f"'{cell}' {doubt}. Write dates as 2024-01-31 12:00:00.5.", row)
    # dateutil reads UTC+1 as POSIX does, an hour behind.
    text = re.sub(r"(?i)\b(UTC|GMT)(?=[-+]\d)", "", cell)
    # dateutil would take a bare number as a day of the month, and ignore a zone it does not know.
    if re.search(r"\d:\d|\d\D+\d+\D+\d|[A-Za-z]{3}.*\d{2}", cell):
        with warnings.catch_warnings():
            warnings.simplefilter("error", parser.UnknownTimezoneWarning)
            try:
                date = parser.parse(text, dayfirst=day_first, default=datetime(1970, 1, 1))
                date.utcoffset()  # raises for a zone of a day or more
                return date
            except (ValueError, OverflowError, parser.UnknownTimezoneWarning):
                pass
    raise DateError(
        f"'{cell}' is neither a number nor a date. Write seconds, or 2024-01-31 12:00:00.5+01:00.",
        row,
    )
