import pytest

from emulators.notes import pmu_notes
from emulators.pdc import PdcSettings
from emulators.pmu import PmuSettings, pmu_meters


def notes(bench, fleet, wait=0.1):
    fleets = [PmuSettings.model_validate(fleet)]
    meters = pmu_meters(fleets, bench.network)
    return pmu_notes(fleets, meters, PdcSettings(wait=wait), bench.network, 5)


@pytest.mark.parametrize("wait", [0.05, 0.106, 0.107])
def test_the_user_is_told_exactly_when_every_frame_would_be_late(bench, wait):
    fleet = {"buses": [1], "filter": "M", "link": {"delay": 0.02}}
    pdc, _ = bench.pdc(0.5, [fleet], wait=wait)
    told = any("no frame of PMU 1" in note for note in notes(bench, fleet, wait))
    assert told == (pdc["delivered"][0] == 0) == (wait < 0.1065)


def test_the_user_is_told_of_a_link_that_cannot_keep_up(bench):
    (note,) = notes(bench, {"link": {"bandwidth": 26_000}})
    assert "PMU 1, PMU 2 need up to 28,800 bit/s" in note


def test_the_user_is_told_of_a_span_after_the_end(bench):
    (note,) = notes(bench, {"devices": [{"bus": 1, "clock": {"gps_loss": [{"at": 6}]}}]})
    assert note.startswith("pmus[0].devices[0].clock.gps_loss[0]: 6 s is after the run ends")
