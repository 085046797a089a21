import json

import numpy as np
import pytest

from emulators.conformance import assess, run_tests
from emulators.filters import M_CLASS, ReferenceFilter
from testbed.cli import main


def failures(results):
    return {(each.test, each.quantity) for each in results if not each.passed}


@pytest.mark.parametrize("nominal", M_CLASS)
@pytest.mark.parametrize("kind", ["P", "M"])
def test_the_reference_pmu_passes_at_every_standard_rate(kind, nominal):
    for rate in M_CLASS[nominal]:
        assert not failures(run_tests(kind, nominal, rate))


def test_each_filter_fails_the_other_classs_tests():
    p_as_m = failures(assess(ReferenceFilter.design("P", 60, 60), "M", 60))
    assert ("out-of-band interference", "TVE") in p_as_m
    m_as_p = failures(assess(ReferenceFilter.design("M", 60, 60), "P", 60))
    assert {
        ("phase step", "TVE response time"),
        ("magnitude step", "overshoot"),
        ("reporting", "latency"),
    } <= m_as_p


def test_the_p_class_results_match_the_closed_forms_of_a_triangle():
    measured = {(each.test, each.quantity): each.measured for each in run_tests("P", 60, 60)}
    # Its gain at 2 Hz is sinc²(2/60), and the error is largest in the modulation's trough.
    tve = 100 * 0.1 * (1 - np.sinc(2 / 60) ** 2) / 0.9
    assert measured["magnitude modulation", "TVE"] == pytest.approx(tve, rel=0.01)
    # x cycles from the step, the error is (1 − x)²/2 of it: 1% of 1.0 before and of 0.9 after.
    cycles = (1 - np.sqrt(0.2)) + (1 - np.sqrt(0.18))
    assert measured["magnitude step", "TVE response time"] == pytest.approx(cycles / 0.06, abs=1.1)


def test_the_command_prints_each_result_against_its_limit(capsys):
    assert main(["conformance"]) == 0
    text = capsys.readouterr().out
    assert "P class, 60 frames/s" in text
    assert "out-of-band interference" in text
    assert main(["conformance", "--filter", "m", "--frequency", "50", "--json"]) == 0
    rows = json.loads(capsys.readouterr().out)["results"]
    limits = {(row["test"], row["quantity"]): row["limit"] for row in rows}
    assert [limits["phase modulation", name] for name in ("TVE", "FE", "RFE")] == [3, 0.3, 14]


def test_the_command_fails_with_a_filter_that_is_too_wide(capsys, monkeypatch):
    monkeypatch.setitem(M_CLASS[60], 60, (16.25, 70))
    assert main(["conformance", "--filter", "M"]) == 1
    assert "FAIL" in capsys.readouterr().out


def test_a_rate_outside_the_standard_is_bad_input(capsys):
    assert main(["conformance", "--rate", "50"]) == 2
    assert "Its rates are 10, 12, 15, 20, 30, 60, 120" in capsys.readouterr().err
