import numpy as np
import pytest
from pydantic import ValidationError

from emulators.data_faults import check_faults
from emulators.pmu import PmuFleet, PmuSettings, pmu_meters
from emulators.rtu import RtuSettings, rtu_meters
from gridcore import status
from gridcore.errors import InputError, RunError
from gridcore.meters import Meters

NOISY = {"rate": 10, "noise": {"tve": 0.01}}
SPAN = {"at": 0.3, "duration": 0.4}
STRUCK = slice(3, 7)


@pytest.mark.parametrize(
    ("fault", "effect"),
    [
        ({"type": "gross_error", "size": 0.3}, lambda x: x + 0.3 * x / abs(x)),
        ({"type": "gross_error", "sigmas": -5}, lambda x: x * (1 - 5 * 0.01 / 2**0.5)),
        ({"type": "gross_error"}, lambda x: x * (1 + 20 * 0.01 / 2**0.5)),
        ({"type": "bias", "size": 0.01, "angle": 90}, lambda x: 1j * (x + 0.01 * x / abs(x))),
        ({"type": "scale", "factor": 3**0.5}, lambda x: 3**0.5 * x),
        ({"type": "sign_flip"}, lambda x: -x),
        ({"type": "phase_mixup"}, lambda x: x * (-0.5 + 0.75**0.5 * 1j)),
        ({"type": "phase_mixup", "angle": -120}, lambda x: x * (-0.5 - 0.75**0.5 * 1j)),
    ],
)
def test_a_fault_changes_its_channel_in_its_span_and_nothing_else(bench, fault, effect):
    run = bench.pmus(1, [fault | SPAN | {"channel": "i:2-3"}], **NOISY)
    clean = bench.pmus(1, **NOISY)
    expected = effect(clean.column("I:2-3")[STRUCK])
    np.testing.assert_allclose(run.column("I:2-3")[STRUCK], expected, rtol=1e-12)
    assert np.array_equal(run["faulty"], run["phasor"] != clean["phasor"])
    assert run["faulty"].sum() == 4
    assert not run["status"].any()


def test_a_spike_strikes_the_next_reading_only(bench):
    run = bench.rtus(3, [{"type": "spike", "channel": "P:2-3", "at": 0.4, "size": -0.5}], period=1)
    change = run["value"] - bench.rtus(3, period=1)["value"]
    assert np.array_equal(run["faulty"], change != 0)
    assert list(run.column("P:2-3", "faulty")) == [False, True, False, False]
    assert change.sum() == pytest.approx(-0.5)


def test_a_stuck_device_repeats_its_last_good_frame(bench):
    run = bench.but(batch=2).pmus(1, [{"type": "stuck", "device": "PMU 2"} | SPAN], **NOISY)
    expected = bench.pmus(1, **NOISY)["phasor"]
    own = run.meters.device == 1
    expected[STRUCK, own] = expected[2, own]
    assert np.array_equal(run["phasor"], expected)


def test_swapped_channels_carry_each_others_readings(bench):
    run = bench.pmus(1, [{"type": "swap", "channel": "I:2-3", "other": "I:2-1"} | SPAN], **NOISY)
    clean = bench.pmus(1, **NOISY)
    assert np.array_equal(run.column("I:2-3")[STRUCK], clean.column("I:2-1")[STRUCK])
    assert np.array_equal(run.column("I:2-1")[STRUCK], clean.column("I:2-3")[STRUCK])
    assert np.array_equal(run["faulty"], run["phasor"] != clean["phasor"])


def test_an_outage_blanks_a_channel_or_loses_a_devices_frames(bench):
    faults = [{"type": "outage", "channel": "V:1"} | SPAN, {"type": "outage", "device": "PMU 3"}]
    run = bench.pmus(1, faults, **NOISY)
    assert list(np.flatnonzero(np.isnan(run.column("V:1")))) == [3, 4, 5, 6]
    assert list(np.isnan(run["arrival"]).sum(axis=0)) == [0, 0, 11, 0, 0]
    assert not run["faulty"].any()


def test_a_flagged_fault_shows_in_that_pmus_status_word(bench):
    fault = {"type": "sign_flip", "channel": "V:2", "flagged": True} | SPAN
    word = bench.pmus(1, [fault], **NOISY)["status"]
    assert np.all(word[STRUCK, 1] & status.DATA_ERROR)
    assert np.count_nonzero(word) == 4


def test_a_fault_added_to_a_running_fleet_equals_one_given_at_the_start(bench):
    entry = {"type": "stuck", "channel": "V:2", "at": 0.49}
    settings = PmuSettings.model_validate(NOISY)
    (meters,) = pmu_meters([settings], bench.network)
    fleet = PmuFleet(settings, meters, bench.network, seed=bench.seed, duration=1)
    first, *rest = bench.truth(1)
    outputs = [fleet.step([first])]
    fleet.add_fault(*bench.faults([entry]))
    with pytest.raises(RunError, match="came after its readings left"):
        fleet.add_fault(*bench.faults([entry | {"at": 0.4}]))
    outputs += [fleet.step([batch]) for batch in rest]
    live = bench.gather(meters, outputs)
    assert np.array_equal(live["phasor"], bench.pmus(1, [entry], **NOISY)["phasor"])


def check(bench, fault):
    pmus = pmu_meters([PmuSettings(buses=[1, 2]), PmuSettings(buses=[2, 3])], bench.network)
    (rtus,) = rtu_meters([RtuSettings(buses=[1, 2])], bench.network)
    check_faults(bench.faults([fault]), bench.network, Meters.join(pmus), rtus, 15)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"type": "stuck", "channel": "V:4"}, r"\[0\].channel: no PMU or RTU measures V:4"),
        ({"type": "stuck", "channel": "V2"}, "channel: 'V2' is not a channel"),
        ({"type": "stuck", "channel": "I:1-3"}, "channel: no branch joins"),
        ({"type": "stuck", "device": "pmu1"}, "device: .* Did you mean 'PMU 1'"),
        ({"type": "stuck", "device": "PMU 1", "channel": "V:2"}, "PMU 1 does not measure V:2"),
        ({"type": "stuck", "channel": "V:1", "at": 16}, "at: 16 s is after the run ends"),
        ({"type": "stuck", "channel": "P:1", "at": 2, "duration": 5}, "would strike no reading"),
        ({"type": "spike", "channel": "P:1", "at": 11}, "every 10 s, the last before it at 10 s"),
        ({"type": "phase_mixup", "channel": "P:1"}, "no angle"),
        ({"type": "stuck", "device": "RTU 1", "flagged": True}, "no status word"),
        ({"type": "swap", "channel": "V:1", "other": "V:1"}, "two different channels"),
        ({"type": "swap", "channel": "V:1", "other": "P:1"}, "of one fleet"),
        ({"type": "swap", "channel": "V:1", "other": "V:3"}, "of one fleet"),
        ({"type": "breaker_status", "line": [3, 4]}, "line: no RTU reports this breaker"),
    ],
)
def test_a_fault_that_could_not_happen_is_refused(bench, fault, message):
    with pytest.raises(InputError, match=message):
        check(bench, fault)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"type": "stuck"}, "name a `channel`"),
        ({"type": "bias", "channel": "V:1"}, "needs a `size` or an `angle`"),
        ({"type": "gross_error", "channel": "V:1", "size": 1, "sigmas": 3}, "not both"),
    ],
)
def test_an_incomplete_fault_is_refused(bench, fault, message):
    with pytest.raises(ValidationError, match=message):
        bench.faults([fault])
