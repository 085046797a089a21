import numpy as np
import pytest

import testbed
from estimators import Estimate, Estimator


@pytest.fixture
def run_with(small, tmp_path, monkeypatch):
    def run(**methods):
        kind = type("Plugin", (Estimator,), methods)
        monkeypatch.setattr("estimators.hosting.entry.estimator_class", lambda _: kind)
        small["estimators"] = [{"name": "mine", "type": "mine"}]
        return testbed.run(small, tmp_path, inline=True, report=False)

    return run


def test_a_masked_bus_is_unknown_and_not_scored(run_with):
    masked = np.ma.masked_array(np.ones(10), mask=np.arange(10) < 4)
    assert run_with(on_scan=lambda *_: masked).score("mine", "coverage") == pytest.approx(0.6)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"iterations": None}, "`iterations` must be one number"),
        ({"sigma": np.ones(10, complex)}, "sigma must be 10 float numbers"),
        ({"rejected": ("V:99",)}, "'V:99', which is not the name of a channel"),
    ],
)
def test_a_wrong_field_of_an_estimate_is_named_with_its_time(run_with, fields, message):
    def on_scan(self, scan):
        return Estimate(np.ones(10), **(fields if scan.time == 2 else {}))

    with pytest.raises(testbed.RunError, match=f"at t = 2 s: .*{message}"):
        run_with(on_scan=on_scan)


def test_an_error_in_close_fails_the_run(run_with):
    def close(self):
        raise OSError("my log is lost")

    with pytest.raises(testbed.RunError, match="at t = 3 s: OSError: my log is lost"):
        run_with(close=close)
