import numpy as np
import pytest

from estimators.sparse import MeasurementModel, stepped
from estimators.sparse.model import ACROSS
from gridcore.channels import Channels


@pytest.fixture(scope="module")
def model(mesh):
    network, _ = mesh
    kinds = Channels.of_pmus(network, range(12)), Channels.of_rtus(network, range(12), True)
    return MeasurementModel(network, Channels.join(kinds))


def test_the_model_predicts_what_the_channels_measure(model, mesh):
    expected = model.rows(model.channels.measure(*mesh))
    assert model.evaluate(mesh[1])[0] == pytest.approx(expected, abs=1e-12)


def test_the_jacobian_matches_finite_differences(model, mesh):
    voltage, real = mesh[1], model.kind != ACROSS
    jacobian = model.jacobian(model.evaluate(voltage)[1]).toarray()
    for column, step in enumerate(np.eye(24)):
        ahead, behind = (model.evaluate(stepped(voltage, step, h))[0] for h in (1e-7, -1e-7))
        assert jacobian[real, column] == pytest.approx((ahead - behind)[real] / 2e-7, abs=1e-5)
