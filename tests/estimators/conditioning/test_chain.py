from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from estimators.conditioning.chain import STAGES, Chain
from gridcore.errors import InputError

BARE = [name for name, stage in STAGES.items() if not stage.needs_network]


def all_passed(chain, frames):
    return [*(each for frame in frames for each in chain.process(frame)), *chain.flush()]


@pytest.mark.parametrize(
    ("entry", "keys", "words"),
    [
        ({"type": "skwe"}, (1, "type"), "Did you mean 'skew'"),
        ({"resync": 1}, (1,), "needs a 'type'"),
        ({"type": ["skew"]}, (1, "type"), "unknown stage"),
        ({"type": "skew", "resyn": 1}, (1, "resyn"), "Did you mean 'resync'"),
        ({"type": "skew", "resync": 0.1}, (1,), "needs 8 frames"),
        ({"type": "skew", "reset_lag": 40}, (1, "reset_lag"), "at most 12 frames"),
        ({"type": "buffer", "frames": 31}, (1, "subsets"), "equal subsets"),
        ({"type": "fill_gaps", "longest": 0.001}, (1, "longest"), "no gap is so short"),
        ({"type": "ptdf", "area": [1, 99]}, (1, "area", 1), "no bus 99"),
        ({"type": "calibration", "trusted": ["P:2"]}, (1, "trusted", 0), "no PMU measures P:2"),
    ],
)
def test_a_wrong_entry_is_refused_at_its_key(stream_of, entry, keys, words):
    with pytest.raises(InputError, match=words) as caught:
        Chain(stream_of().context, [{"type": "sync_check"}, entry])
    assert caught.value.keys == keys


@pytest.mark.parametrize("stage", ["ptdf", "voting", "calibration", "model_validation"])
def test_a_stage_with_no_site_says_what_it_needs(stream_of, stage):
    with pytest.raises(InputError, match=r"needs|Add RTUs"):
        Chain(stream_of(pmus=[0]).context, [{"type": stage}])


def test_only_model_validation_works_without_pmus(stream_of):
    context = stream_of(pmus=[], rtus="all").context
    assert Chain(context, [{"type": "model_validation"}]).stages
    for stage in STAGES.keys() - {"model_validation"}:
        with pytest.raises(InputError, match="no PMUs"):
            Chain(context, [{"type": stage}])


def test_settings_come_back_filled_in_and_valid(stream_of):
    context = stream_of().context
    filled = Chain(context, [{"type": name} for name in STAGES]).settings()
    assert filled[1] == {"type": "skew", "resync": 1.0, "reset_lag": None}
    assert Chain(context, filled).settings() == filled


def test_a_recording_in_volts_needs_no_network(stream_of):
    stream = stream_of(pmus=[0, 5])
    frames = stream.frames(3, factor=stream.on(["V:1"], 1.2, 2, 2.01))
    frames = [replace(frame, phasor=frame.phasor * 1e5, network=None) for frame in frames]
    context = replace(stream.context, network=SimpleNamespace(frequency=60.0))
    chain = Chain(context, [{"type": name} for name in BARE], has_network=False)
    passed = np.array([frame.phasor for frame in all_passed(chain, frames)])
    assert np.abs(passed / stream.exact / 1e5 - 1).max() < 2e-3
    assert chain.take_rejected() == [(2.0, False, "V:1")]
    with pytest.raises(InputError, match="needs a network model"):
        Chain(context, [{"type": "voting"}], has_network=False)


@pytest.mark.filterwarnings("error")
def test_clean_swings_with_lost_frames_and_a_slow_pmu_pass_unharmed(stream_of):
    stream, random = stream_of(relative=1e-3), np.random.default_rng(3)
    pmus = stream.context.pmus
    pmus = replace(pmus, period=np.where(np.arange(12) < 3, 0.04, 0.02))
    frames = []
    for index, frame in enumerate(stream.frames(8, state=stream.moving(4, hertz=1.1))):
        due = (pmus.period < 0.03) | (index % 2 == 0)
        gone = ~due | (random.random(12) < 0.03) | (100 <= index < 130)
        phasor = np.where(gone[pmus.device], np.nan, frame.phasor)
        frames.append(replace(frame, phasor=phasor, sigma=pmus.sigma(phasor), due=due))
    chain = Chain(replace(stream.context, pmus=pmus), [{"type": name} for name in STAGES])
    passed = all_passed(chain, frames)

    def error(frames):
        return np.nanmean(np.abs([frame.phasor for frame in frames] / stream.exact - 1) ** 2)

    assert [frame.time for frame in passed] == [frame.time for frame in frames]
    assert all(frame.network is stream.bench.network for frame in passed)
    assert len(chain.take_rejected()) <= 2
    assert error(passed) < error(frames)
