import numpy as np
import pytest

from testbed.report.thinning import Spans, Thinner


def thinned(values, points, block, breaks=()):
    spans = Spans(np.arange(len(values), dtype=float), points, breaks)
    thinner = Thinner(spans, values.shape[1])
    for start in range(0, len(values), block):
        rows = slice(start, min(start + block, len(values)))
        thinner.add(rows, values[rows])
    return spans, thinner.values()


@pytest.mark.parametrize("block", [1, 7, 1000])
def test_each_span_keeps_its_lowest_and_highest_value_in_their_order(block):
    random = np.random.default_rng(1)
    values = random.normal(size=(1000, 3)).astype(np.float32)
    values[random.random(values.shape) < 0.3] = np.nan
    spans, kept = thinned(values, 50, block)
    assert len(kept) <= 50
    for span, piece in enumerate(np.split(values, spans.edges[1:-1])):
        rows = np.sort([np.nanargmin(piece, axis=0), np.nanargmax(piece, axis=0)], axis=0)
        assert np.array_equal(kept[2 * span : 2 * span + 2], np.take_along_axis(piece, rows, 0))


def test_a_jump_does_not_show_before_its_event_and_a_long_gap_stays_one():
    values = (np.arange(1000) >= 333).astype(float)[:, None]
    values[600:800] = np.nan
    spans, kept = thinned(values, 40, 64, breaks=[333])
    assert spans.time[kept[:, 0] == 1].min() == 333
    assert spans.time[kept[:, 0] == 0].max() == 332
    assert np.isnan(kept[(spans.time > 660) & (spans.time < 740)]).all()
