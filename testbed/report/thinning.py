"""Fewer points for a curve, with every peak kept.

Time is cut into spans, and each span gives its lowest and its highest value, in the order in which
they came. They are placed at the span's first and last instants, so a value is exact and its time
may be off by a span. No span crosses an event, so a jump never shows before its cause.
"""

from collections.abc import Sequence

import numpy as np

from gridcore.arrays import Floats, Ints


class Spans:
    """How T instants become at most `points`. `breaks` are rows at which a span must start."""

    def __init__(self, time: Floats, points: int, breaks: Sequence[int] = ()) -> None:
        self.is_thinned = len(time) > points
        self.time = time
        if self.is_thinned:
            spans = max(points // 2, 1)
            kept = np.array(breaks if len(breaks) <= spans // 2 else (), dtype=np.int64)
            even = np.linspace(0, len(time), spans - len(kept) + 1).round().astype(np.int64)
            self.edges: Ints = np.union1d(even, kept)
            self.time = np.column_stack([time[self.edges[:-1]], time[self.edges[1:] - 1]]).ravel()


class Thinner:
    """Thins some columns, given their rows block by block and in order."""

    def __init__(self, spans: Spans, columns: int) -> None:
        self._spans = spans
        self._values = np.full((len(spans.time), columns), np.nan, dtype=np.float32)
        if spans.is_thinned:
            self._rows = np.zeros(self._values.shape, dtype=np.int32)

    def add(self, rows: slice, values: Floats) -> None:
        if not self._spans.is_thinned:
            self._values[rows] = values
            return
        values = values.astype(np.float32)
        row = np.arange(rows.start, rows.stop, dtype=np.int32)
        span = np.searchsorted(self._spans.edges, row, side="right") - 1
        spans, starts = slice(span[0], span[-1] + 1), np.flatnonzero(np.diff(span, prepend=-1))
        for side, extreme in enumerate((np.fmin, np.fmax)):
            kept, kept_row = self._values[side::2][spans], self._rows[side::2][spans]
            value = extreme.reduceat(values, starts)
            matches = np.where(values == value[span - span[0]], row[:, None], rows.stop)
            is_new = extreme(kept, value) != kept
            kept_row[is_new] = np.minimum.reduceat(matches, starts)[is_new]
            kept[is_new] = value[is_new]

    def values(self) -> Floats:
        """(points, columns), at the times of the spans."""
        if not self._spans.is_thinned:
            return self._values
        low, high = self._values[0::2], self._values[1::2]
        rises = self._rows[0::2] <= self._rows[1::2]
        pairs = np.stack([np.where(rises, low, high), np.where(rises, high, low)], axis=1)
        return pairs.reshape(self._values.shape)
