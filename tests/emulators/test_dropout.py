import numpy as np
import pytest
from pydantic import ValidationError

from emulators.dropout import DropoutSettings


@pytest.mark.parametrize(
    ("probability", "burst", "gap"),
    [(0.01, 3, 3), (0.2, 10, 10), (0.3, 1, 1), (0.3, None, 1 / 0.7)],
)
def test_the_lost_share_and_the_mean_gap_are_as_asked(bench, probability, burst, gap):
    dropout = {"probability": probability, "burst": burst}
    run = bench.on_ring(300).but(batch=200).pmus(30, currents=0, dropout=dropout)
    lost = np.isnan(run["phasor"])
    gaps = np.sum(np.diff(lost.astype(int), axis=0, prepend=0) == 1)
    assert lost.mean() == pytest.approx(probability, rel=0.08)
    assert lost.sum() / gaps == pytest.approx(gap, rel=0.05)
    assert lost[0].mean() == pytest.approx(probability, abs=0.08)
    assert lost.sum(axis=1).var() == pytest.approx(300 * probability * (1 - probability), rel=0.3)


def test_a_pmu_can_lose_everything(bench):
    run = bench.pmus(1, buses=[1, 2], devices=[{"bus": 2, "dropout": {"probability": 1}}])
    assert np.array_equal(np.isnan(run["arrival"]).mean(axis=0), [0, 1])


def test_a_share_that_short_gaps_cannot_reach_is_refused():
    with pytest.raises(ValidationError, match=r"at most 0\.75"):
        DropoutSettings(probability=0.8, burst=3)
