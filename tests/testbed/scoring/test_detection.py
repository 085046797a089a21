import numpy as np
import pytest

from testbed import open_results

STEP = {"at": 2, "type": "load_step", "bus": 30, "scale": 2}


def noisy(voltage, sigma, seed=0):
    parts = np.random.default_rng(seed).normal(size=(2, *voltage.shape))
    return voltage + sigma * (parts[0] + 1j * parts[1])


def delays(folder):
    return [event["detection_delay"] for event in open_results(folder).metrics["events"]]


def test_the_delay_runs_until_an_estimate_that_shows_the_event_is_available(made_run, stepping):
    truth = stepping()
    rows = np.arange(len(truth))
    estimates = {
        "prompt": noisy(truth, 0.002),
        "lagging": noisy(truth[np.maximum(rows - 25, 0)], 0.002),
        "scanning": noisy(truth, 0.002)[rows // 250 * 250],
        "frozen": truth[0 * rows],
        "blind": noisy(truth[0 * rows], 0.002),
    }
    (found,) = delays(made_run(truth, estimates, events=[STEP]))
    assert found == {
        "prompt": 0.05,
        "lagging": 0.55,
        "scanning": 3.03,
        "frozen": None,
        "blind": None,
    }


def test_a_held_estimate_that_happens_to_match_the_new_state_shows_nothing(made_run, stepping):
    truth = stepping()
    lucky = np.broadcast_to(truth[-1], truth.shape)
    assert delays(made_run(truth, {"lucky": lucky}, events=[STEP])) == [{"lucky": None}]


def test_noise_larger_than_the_change_is_not_taken_for_it(made_run, stepping):
    truth = stepping()
    estimates = {f"n{seed}": noisy(truth[[0] * len(truth)], 0.05, seed) for seed in range(10)}
    (found,) = delays(made_run(truth, estimates, events=[STEP]))
    assert set(found.values()) == {None}


def test_an_estimator_that_follows_only_half_the_buses_shows_the_event(made_run, stepping):
    truth = stepping()
    partial = np.where(np.arange(6) < 3, truth, np.nan)
    assert delays(made_run(truth, {"a": partial}, events=[STEP])) == [{"a": 0.05}]


def test_an_event_must_show_before_the_next_and_a_miss_fails_an_expectation(made_run, stepping):
    truth = stepping()
    truth[151:, 2] *= 0.8
    scanning = truth[np.arange(len(truth)) // 200 * 200]
    bound = {"estimator": "a", "metric": "detection_delay", "max": 10}
    results = open_results(
        made_run(
            truth,
            {"a": scanning},
            events=[STEP, STEP | {"at": 3}],
            expect=[bound, bound | {"after": 3}],
        )
    )
    assert delays(results.folder) == [{"a": None}, {"a": pytest.approx(1.03)}]
    assert [each["passed"] for each in results.metrics["expectations"]] == [False, True]


def test_an_event_that_moves_nothing_is_not_held_against_an_estimator(made_run, stepping):
    truth = stepping()
    results = open_results(made_run(truth, {"a": truth}, events=[STEP | {"at": 1}, STEP]))
    assert delays(results.folder) == [{"a": None}, {"a": 0.05}]
    assert results.score("a", "detection_delay") == 0.05


def test_an_event_that_leaks_into_frames_stamped_before_it_is_still_shown(made_run, stepping):
    truth = stepping()
    early = noisy(truth[np.minimum(np.arange(len(truth)) + 1, len(truth) - 1)], 0.002)
    assert delays(made_run(truth, {"a": early}, events=[STEP])) == [{"a": 0.05}]


def test_an_error_left_by_one_event_does_not_hide_the_next(made_run, stepping):
    truth = stepping()
    truth[201:, 2] *= 0.95
    estimate = truth * np.where(np.arange(len(truth))[:, None] > 100, 1.1, 1)
    folder = made_run(truth, {"a": noisy(estimate, 0.001)}, events=[STEP, STEP | {"at": 4}])
    assert delays(folder)[1] == {"a": 0.05}


def test_a_dropout_or_a_glitch_just_before_the_event_does_not_hide_it(made_run, stepping):
    truth = stepping()
    estimate = noisy(truth, 0.002)
    estimate[90, 0], estimate[98:101] = 0.1, np.nan
    assert delays(made_run(truth, {"a": estimate}, events=[STEP])) == [{"a": 0.05}]
