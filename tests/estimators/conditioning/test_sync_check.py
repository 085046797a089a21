from dataclasses import replace

import numpy as np
import pytest

from gridcore.status import SORTED_BY_ARRIVAL, SYNC_LOST, TRIGGER


@pytest.mark.parametrize(
    ("word", "is_dropped"),
    [
        (SYNC_LOST, True),
        (SYNC_LOST | 3 << 6, False),  # under 10 µs
        (SYNC_LOST | 4 << 6, True),
        (7 << 6, True),
        (SORTED_BY_ARRIVAL, True),
        (TRIGGER, False),
    ],
)
def test_a_pmu_is_dropped_once_it_cannot_vouch_for_its_time(stream_of, word, is_dropped):
    stream = stream_of(pmus=[0, 5])
    frame = replace(stream.bench.frame(), status=np.array([0, word], dtype=np.uint16))
    passed = stream.through("sync_check", [frame])
    assert (np.isnan(passed.phasor[0]) == is_dropped * stream.context.pmus.device).all()
    assert passed["dropped"].tolist() == [0, is_dropped]
