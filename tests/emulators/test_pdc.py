import numpy as np
import pytest

from gridcore import status
from gridcore.simtime import SECOND

TROUBLED = {"dropout": {"probability": 0.02}, "link": {"delay": 0.02, "jitter": 0.02}}


def test_a_stamp_leaves_when_complete_or_at_its_deadline_and_in_order(bench):
    pdc, (fleet,) = bench.pdc(20, [TROUBLED], wait=0.08)
    complete = np.nan_to_num(fleet["arrival"], nan=np.inf).max(axis=1)
    expected = np.maximum.accumulate(np.minimum(complete, fleet["time"] + 0.08))
    np.testing.assert_allclose(pdc["released"], expected, atol=1e-9)
    assert np.array_equal(pdc["time"], fleet["time"])


def test_late_frames_are_counted_and_withheld(bench):
    pdc, (fleet,) = bench.pdc(40, [TROUBLED], wait=0.08)
    latency = fleet["arrival"] - fleet["time"][:, None]
    late, lost = latency > 0.08, np.isnan(latency)
    assert late.mean() == pytest.approx(0.98 * np.exp(-3), rel=0.12)
    for name, which in (("late", late), ("lost", lost), ("delivered", ~late & ~lost)):
        assert np.array_equal(pdc[name], which.sum(axis=0))
    absent = late | lost
    expected = np.where(absent[:, fleet.meters.device], np.nan, fleet["phasor"])
    np.testing.assert_array_equal(pdc.sent("phasor"), expected)
    assert np.array_equal(np.isnan(pdc.sent("frequency")), absent)
    assert np.array_equal(pdc.sent("status"), absent * status.DATA_ERROR)


def test_a_frame_at_the_very_deadline_is_in_time(bench):
    fleets = [{"buses": [1], "link": {"delay": delay}} for delay in (0.05, 0.050000001)]
    pdc, _ = bench.pdc(1, fleets, wait=0.05)
    assert list(pdc["late"]) == [0, 61]


def test_fleets_of_different_rates_share_the_stamps_that_coincide(tripped):
    fleets = [{"buses": [1], "rate": 60}, {"buses": [2], "rate": 25, "filter": "P"}]
    pdc, runs = tripped.pdc(1, fleets)
    assert len(pdc["time"]) == 61 + 26 - 6
    for device, run in enumerate(runs):
        due = pdc.sent("due")[:, device]
        phasor = pdc.sent("phasor")[:, pdc.meters.device == device]
        assert np.array_equal(pdc["time"][due], run["time"])
        assert np.array_equal(phasor[due], run["phasor"])
        assert np.isnan(phasor[~due]).all()
    assert not pdc["lost"].any()


def test_no_bit_depends_on_how_the_truth_is_batched(tripped, every_pmu_effect):
    fleets = [every_pmu_effect, {"rate": 25, **TROUBLED}]
    whole, single = (tripped.but(batch=n).pdc(2, fleets, wait=0.12)[0] for n in (1000, 1))
    for name in ("time", "arrival", "phasor", "frequency", "rocof", "status", "due"):
        np.testing.assert_array_equal(single.sent(name), whole.sent(name))
    for name, values in whole.data.items():
        np.testing.assert_array_equal(single[name], values)


def test_a_paced_frame_passes_in_its_own_round_with_the_tightest_promise(bench):
    pdc, _ = bench.but(step=1 / 60, batch=1).pdc(0.5, [{"link": {"delay": 0.02}}])
    assert [len(batch.time) for batch in pdc.batches] == [1] * 31
    assert [batch.until for batch in pdc.batches[:-1]] == list(pdc.sent("arrival")[1:])


def test_a_grid_that_stops_early_ends_the_stream_at_what_was_measured(bench):
    pdc, _ = bench.pdc(5, [{"rate": 10}, {"rate": 10, "filter": "M"}], wait=1, truth_ends=2)
    assert pdc.sent("time")[-1] == 1.4 * SECOND
    assert np.isfinite(pdc.sent("phasor")).all()
