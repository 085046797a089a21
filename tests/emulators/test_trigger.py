import numpy as np
import pytest

from gridcore import status


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"events": ((0.5, 0.8, {}),)}, 1),
        ({"events": ((0.5, 1.2, {}),)}, 2),
        ({"deviation": 0.15}, 4),
        ({"ramp": 0.3, "deviation": -0.2}, 5),
    ],
)
def test_each_limit_sets_the_bit_with_its_reason(bench, change, reason):
    run = bench.but(**change).pmus(0.8, trigger={})
    assert np.all(run["status"][-1] == status.TRIGGER | reason)


def test_an_angle_jump_holds_the_bit_for_the_set_time(bench):
    jump = bench.but(deviation=0.4, events=((0.5, np.exp(0.03j), {}),), batch=2)
    run = jump.pmus(1, rate=20, trigger={"frequency": 0.5, "hold": 0.2})
    during = (run["time"] > 0.5) & (run["time"] < 0.76)
    assert np.array_equal(run["status"][:, 0], during * (status.TRIGGER | 3))


def test_ordinary_noise_sets_nothing(bench):
    run = bench.pmus(10, noise={"tve": 0.003}, trigger={})
    assert not run["status"].any()


def test_a_pmu_knows_only_its_own_readings(bench):
    fault = {"type": "scale", "channel": "V:2", "at": 0.5, "factor": 0.5}
    armed = [{"bus": 2, "trigger": {}}, {"bus": 3, "trigger": {}}]
    run = bench.pmus(1, [fault, fault | {"channel": "V:1"}], devices=armed)
    assert np.array_equal(run["status"][-1] > 0, [False, True, False, False, False])
