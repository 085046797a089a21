from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from testbed.report.layout import bus_positions


@pytest.mark.parametrize("buses", [12, 600])
def test_a_ring_is_drawn_as_a_circle_and_always_the_same(ring, buses):
    positions = bus_positions(ring(buses))
    radius = np.hypot(*positions.T)
    assert radius.std() < 0.05 * radius.mean()
    assert np.hypot(*np.diff(positions, axis=0).T) == pytest.approx(1.1, abs=0.5)
    assert np.array_equal(positions, bus_positions(ring(buses)))


@pytest.mark.parametrize("far_ends", [[0] * 8, [1, 2, 3, 0, 5, 6, 4, 7], [1, 0], [0]])
def test_stars_parts_and_lone_buses_do_not_land_on_one_another(ring, far_ends):
    network = ring(len(far_ends))
    network = replace(network, branches=replace(network.branches, to_bus=np.array(far_ends)))
    positions = bus_positions(network)
    assert positions.shape == (len(far_ends), 2)
    assert (pdist(positions) > 0.4).all()
