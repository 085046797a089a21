from dataclasses import replace

import numpy as np
import pytest

from estimators.conditioning.corrected_model import PARAMETERS, CorrectedModel, parameters_of

KINDS = ["frames", "scans"]


@pytest.fixture
def read(stream_of):
    """A stream, and its messages from one network, handed on with another as the model."""

    def messages(kind, model=None, true=None, errors=None, count=12):
        stream = stream_of() if kind == "frames" else stream_of(pmus=[], rtus="all")
        bench, random = stream.bench.at(stream.bench.voltage, true), np.random.default_rng(1)
        if kind == "frames":
            made = [bench.frame(index / 10, random, errors) for index in range(count)]
        else:
            made = [bench.scan(float(index), random, errors) for index in range(count)]
        return stream, [replace(each, network=model or each.network) for each in made]

    return messages


def suspects(passed):
    names = zip(passed["ranking/name"], passed["ranking/kind"], strict=True)
    return [each for each, own in zip(names, passed["ranking/is_suspect"], strict=True) if own]


@pytest.mark.parametrize("kind", KINDS)
def test_a_right_model_is_handed_on_as_it_is_with_no_suspect(read, kind):
    stream, messages = read(kind)
    passed = stream.through("model_validation", messages, correct_parameters=True)
    assert passed.messages == messages
    assert not suspects(passed)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("branch", [0, 5, 15])  # a line, a transformer, and a bus's only line
def test_a_branch_reported_open_is_closed_again(read, mesh, opened, kind, branch):
    stream, messages = read(kind, model=opened(mesh[0], branch), count=4)
    passed = stream.through("model_validation", messages)
    assert passed["breakers/branch"].tolist() == [branch]
    assert passed.messages[-1].network.branches.closed.all()
    assert passed.messages[-1].network is passed.messages[-2].network


@pytest.mark.parametrize("kind", KINDS)
def test_two_branches_that_opened_unreported_are_both_found(read, mesh, opened, kind):
    stream, messages = read(kind, model=mesh[0], true=opened(mesh[0], 1, 10), count=4)
    closed = stream.through("model_validation", messages).messages[-1].network.branches.closed
    assert np.flatnonzero(~closed).tolist() == [1, 10]


def test_a_finding_is_only_recorded_when_correction_is_off(read, mesh, opened):
    stream, messages = read("scans", model=opened(mesh[0], 0), count=2)
    passed = stream.through("model_validation", messages, correct_breakers=False)
    assert passed.messages == messages
    assert passed["breakers/closed"].tolist() == [True]


def test_a_scan_sampled_before_a_reported_trip_does_not_undo_it(read, mesh, opened):
    stream, messages = read("scans", count=3)
    rtus = replace(stream.context.rtus, window=np.full(12, 0.9))
    stream.context = replace(stream.context, rtus=rtus)
    messages[2] = replace(messages[2], network=opened(mesh[0], 0))
    assert stream.through("model_validation", messages).messages == messages


@pytest.mark.parametrize(("kind", "channel"), [("frames", "V:4"), ("scans", "P:2-3")])
def test_a_biased_channel_is_the_one_suspect_and_its_bias_is_estimated(read, kind, channel):
    stream, messages = read(kind, errors={channel: 0.03})
    passed = stream.through("model_validation", messages)
    assert suspects(passed) == [(channel, "channel")]
    assert abs(passed["ranking/value"][0]) == pytest.approx(0.03, rel=0.1)


def test_one_gross_error_is_not_a_bias(read):
    stream, messages = read("scans")
    messages[-2] = replace(read("scans", errors={"P:2-3": 1.0})[1][-2])
    assert not suspects(stream.through("model_validation", messages))


@pytest.mark.parametrize(
    ("kind", "parameter", "multiple"),
    # To 2% RTUs, this line's resistance is much like its neighbour's: a tie, as in the next test.
    [("frames", "r", 4), *((kind, *each) for kind in KINDS for each in [("x", 1.5), ("b", 5)])],
)
def test_a_wrong_parameter_is_named_and_corrected(read, mesh, kind, parameter, multiple):
    network, row, model = mesh[0], PARAMETERS.index(parameter), CorrectedModel(mesh[0])
    true = parameters_of(network.branches)[row, 1]
    model.set_parameter(1, parameter, multiple * true)
    wrong = model.at(network, 0)
    stream, messages = read(kind, model=wrong, count=35)
    stream.context = replace(stream.context, network=wrong)
    assert suspects(stream.through("model_validation", messages))[0] == ("2-3", parameter)
    last = stream.through("model_validation", messages, correct_parameters=True).messages[-1]
    left = parameters_of(last.network.branches)[row, 1] / true - 1
    assert abs(left) < 0.15 * (multiple - 1)


def test_two_lines_in_series_are_both_suspects_and_neither_is_corrected(read, mesh):
    network, model = mesh[0], CorrectedModel(mesh[0])
    model.set_parameter(0, "x", 1.5 * network.branches.impedance[0].imag)
    stream, messages = read("frames", model=model.at(network, 0))
    passed = stream.through("model_validation", messages, correct_parameters=True)
    assert set(suspects(passed)) == {("1-2", "x"), ("5-1", "x")}
    assert passed.messages == messages
