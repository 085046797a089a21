import numpy as np
import pytest

from estimators import built_in
from estimators.hosting.rehearsal import rehearse


@pytest.mark.parametrize("name", ["pmu_linear", "two_pass", "two_step", "tracker"])
def test_a_rehearsal_gets_through_a_dropout_to_an_estimate(name, bench_of, mesh):
    answers = []

    class Watched(built_in(name)):
        def on_frame(self, frame):
            answers.append((np.isnan(frame.phasor).any(), super().on_frame(frame)))

    rehearse(Watched, bench_of(*mesh, pmus="all").context, None)
    assert [index for index, (has_gap, _) in enumerate(answers) if has_gap] == [6]
    assert np.isfinite(answers[-1][1].voltage).all()
