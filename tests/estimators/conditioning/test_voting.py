from dataclasses import replace

import numpy as np
import pytest

TURN = np.exp(1j * np.radians(0.2))


@pytest.fixture
def four_pmus(stream_of):
    """Zhang's arrangement, on lines 1-2 and 2-3."""
    stream = stream_of(["V:1", "I:1-2", "V:2", "I:2-1", "V:2", "I:2-3", "V:3", "I:3-2"])
    pmus = replace(
        stream.context.pmus,
        device=np.arange(8) // 2,
        device_name=("1", "2", "3", "4"),
        period=np.full(4, 0.02),
    )
    stream.context = replace(stream.context, pmus=pmus)
    stream.bench = replace(stream.bench, context=stream.context)
    return stream


@pytest.mark.parametrize("wrong", range(4))
def test_any_one_of_four_pmus_that_is_a_fifth_of_a_degree_out_gets_three_votes(four_pmus, wrong):
    stream = four_pmus
    frames = stream.frames(3, state=stream.moving(1.5), factor=stream.on(wrong, TURN, 1, 2))
    passed = stream.through("voting", frames)
    assert passed["verdicts/time"] == pytest.approx(np.arange(50, 100) / 50)
    assert set(passed["verdicts/device"]) == {str(wrong + 1)}
    assert set(passed["verdicts/votes"]) == {3}
    assert passed["verdicts/angle"].mean() == pytest.approx(0.2, abs=0.01)


@pytest.mark.parametrize("wrong", range(3))
def test_three_pmus_do_when_the_middle_one_measures_both_lines(stream_of, wrong):
    stream = stream_of(pmus=[0, 1, 2])
    passed = stream.through("voting", stream.frames(2, factor=stream.on(wrong, TURN, 1)))
    assert passed["verdicts/device"].tolist() == [stream.context.pmus.device_name[wrong]] * 50


def test_a_lasting_error_below_the_noise_is_found_by_the_running_mean(stream_of):
    stream = stream_of(relative=2e-3)  # each equation has a sigma of 0.16°
    passed = stream.through("voting", stream.frames(8, factor=stream.on(3, TURN, 5)))
    assert set(passed["verdicts/device"]) == {"meter 3"}
    assert 5 < passed["verdicts/time"][0] < 6.5


def test_an_error_from_the_start_is_found_if_it_is_gross_or_the_model_is_trusted(four_pmus):
    def verdicts(turn, **options):
        frames = four_pmus.frames(1, factor=four_pmus.on(1, turn))
        return four_pmus.through("voting", frames, **options)["verdicts/device"].tolist()

    assert verdicts(np.exp(2j * np.pi / 3)) == verdicts(TURN, tolerance=0) == ["2"] * 50


def test_a_wrong_impedance_costs_no_pmu_its_place_when_the_flows_change(stream_of):
    stream = stream_of()
    true = stream.bench.network
    impedance = true.branches.impedance * np.linspace(0.9, 1.1, len(true.branches))
    model = replace(true, branches=replace(true.branches, impedance=impedance))
    frames = [replace(each, network=model) for each in stream.frames(3, state=stream.moving(1, 1))]
    assert not stream.through("voting", frames).rejected
