import numpy as np
import pytest
from scipy import stats

from emulators.link import frame_bytes


def latency(run):
    return run["arrival"] - run["time"][:, None]


@pytest.mark.parametrize(
    ("phasors", "integer", "floating"),
    [
        (2, 15.3, 21.1),
        (4, 19.2, 28.8),
        (6, 23.0, 36.5),
        (12, 34.6, 59.5),
        (24, 57.6, 105.6),
        (100, 203.5, 397.4),
    ],
)
def test_frame_sizes_give_the_kilobits_of_eipp_table_5_5(phasors, integer, floating):
    # The table rounds, but for its first entry, where 15.36 is cut to 15.3.
    assert 60 * 8 * frame_bytes(phasors, "integer") / 1000 == pytest.approx(integer, abs=0.061)
    assert 60 * 8 * frame_bytes(phasors, "float") / 1000 == pytest.approx(floating, abs=0.05)


def test_a_frame_takes_the_delay_and_an_exponential_jitter(bench):
    taken = latency(bench.pmus(20, link={"delay": 0.02, "jitter": 0.005}))
    assert stats.kstest(taken.ravel(), stats.expon(0.02, 0.005).cdf).pvalue > 0.01


def test_a_wide_enough_link_adds_one_transmission_time(bench):
    link = {"bandwidth": 56_000, "format": "integer", "overhead": 28}
    run = bench.pmus(1, buses=[1, 4], link=link)
    np.testing.assert_allclose(latency(run)[-1], 8 * np.array([40 + 28, 36 + 28]) / 56_000, 1e-6)
    assert np.ptp(latency(run), axis=0).max() < 1e-9


def test_a_narrow_link_queues_and_then_loses_the_excess(bench):
    # Four phasors make 60 bytes, or 25 ms at this bandwidth; one comes every 16.7 ms.
    taken = latency(bench.pmus(20, buses=[1], link={"bandwidth": 19_200, "queue": 10}))[:, 0]
    np.testing.assert_allclose(taken[:25], 0.025 + np.arange(25) * (0.025 - 1 / 60), atol=1e-8)
    assert np.nanmax(taken) <= 11 * 0.025 + 1e-8
    assert np.isnan(taken[100:]).mean() == pytest.approx(1 / 3, abs=0.005)


def test_the_pdc_puts_reordered_frames_back_and_drops_duplicates(bench):
    link = {"delay": 0.01, "reorder": 0.05, "duplicate": 0.1}
    pdc, (fleet,) = bench.pdc(30, [{"noise": {"tve": 0.01}, "link": link}])
    overtaken = np.diff(fleet["arrival"], axis=0) < 0
    assert overtaken.mean() == pytest.approx(0.05 * 0.95, rel=0.15)
    assert np.array_equal(pdc["reordered"], overtaken.sum(axis=0))
    assert pdc["duplicates"].mean() / 1801 == pytest.approx(0.1, rel=0.1)
    assert np.array_equal(pdc.sent("phasor"), fleet["phasor"])


def test_a_shared_outage_silences_its_pmus_together(bench):
    outages = [{"at": 0.5, "duration": 0.25, "buses": [2, 4]}, {"at": 0.9}]
    run = bench.pmus(1, link={"outages": outages})
    time = run["time"][:, None]
    expected = (time >= 0.5) & (time < 0.75) & np.isin(run["bus"], [2, 4]) | (time >= 0.9)
    assert np.array_equal(np.isnan(run["arrival"]), expected)
