"""Who saw what, and when: through a whole run, with an estimator that takes notes."""

import h5py
import numpy as np
import pytest

import testbed
from estimators import Estimator


class Witness(Estimator):
    """Its estimate is the stamp of the message, so that each can be traced in the results."""

    seen = []  # noqa: RUF012

    def on_scan(self, message):
        self.seen.append(message)
        return np.full(len(message.network), message.time)


class FrameWitness(Witness):
    on_frame = Witness.on_scan


@pytest.fixture
def witness(small, tmp_path, monkeypatch):
    def run(kind):
        monkeypatch.setattr("estimators.hosting.entry.estimator_class", lambda _: kind)
        monkeypatch.setattr(Witness, "seen", [])
        small["estimators"] = [{"name": "witness", "type": "witness"}]
        testbed.run(small, tmp_path, inline=True, report=False)
        with h5py.File(tmp_path / "results.h5") as file:
            group = file["estimates/witness"]
            return file["truth/time"][()], group["voltage"][:, 0].real, group["available_at"][()]

    return run


def test_messages_come_by_arrival_and_each_with_the_network_it_was_measured_on(small, witness):
    small["pmus"][0]["link"] = {"delay": 0.09}
    small["rtus"][0]["link"] = {"delay": 0.01}
    witness(FrameWitness)
    arrivals = [message.arrival for message in Witness.seen]
    assert arrivals == sorted(arrivals)
    # The breaker's report, at 1.01 s, overtakes three frames from before the trip.
    for message in Witness.seen:
        assert message.network.branches.closed.all() == (message.time <= 1)
    assert len({id(message.network) for message in Witness.seen}) == 2


def test_a_late_scan_stands_from_its_stamp_and_says_when_it_was_available(small, witness):
    small["rtus"][0]["link"] = {"delay": 1.3}
    time, stamp, available_at = witness(Witness)
    np.testing.assert_array_equal(stamp, np.floor(time))
    np.testing.assert_allclose(available_at, np.floor(time) + 1.3)


def test_fleets_that_scan_together_make_one_scan_and_a_slow_fleet_is_carried(small, witness):
    small["rtus"] = [{"buses": [1, 2], "period": 1}, {"buses": [3], "period": 2}]
    witness(Witness)
    assert [scan.time for scan in Witness.seen] == [0, 1, 2, 3]
    assert [scan.fresh.all() for scan in Witness.seen] == [True, False, True, False]
    assert [scan.completed[-1] for scan in Witness.seen] == [0, 0, 2, 2]
    assert np.isfinite(Witness.seen[-1].value).all()
