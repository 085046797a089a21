"""`single_stage`: Chejarla's linear single-stage hybrid (2021, chapter 6).

SCADA readings, linearised about the previous state V₀, and phasors enter one weighted solution:

    minimise |s − h(V₀) − H·(V − V₀)|²/σₛ² + |z − A·V|²/σ².

Between scans s is pseudo-SCADA, s = h(V₀). So a frame moves the state along the path that changes
the RTUs' quantities least, which reaches buses that no PMU sees.
"""

from dataclasses import replace

import numpy as np

from estimators.base import Context, Estimate, Estimator, Frame, Scan
from estimators.carried_state import CarriedState
from estimators.inputs import require_pmus, require_rtus
from estimators.linear_step import BadDataSettings, LinearStep
from gridcore.arrays import Bools, Floats
from gridcore.channels import Channels


class SingleStage(Estimator):
    Settings = BadDataSettings

    def __init__(self, context: Context, settings: BadDataSettings | None = None) -> None:
        super().__init__(context, settings)
        require_rtus(context, "single_stage")
        require_pmus(context, "single_stage")
        self._state = CarriedState(context, self.settings.bad_data)
        channels = Channels.join([context.pmus.channels, context.rtus.channels])
        self._step = LinearStep(context.network, channels)

    def on_scan(self, scan: Scan) -> Estimate | None:
        state = self._state
        if not state.take_scan(scan):
            return None
        tested = np.concatenate([np.zeros(len(state.phasor), dtype=bool), scan.fresh])
        return self._solve(*state.scada(scan), tested if self.settings.bad_data else None)

    def on_frame(self, frame: Frame) -> Estimate | None:
        state = self._state
        if not state.take_frame(frame):
            return None
        return replace(self._solve(*state.pseudo_scada()), rejected=state.rejected)

    def _solve(self, scada: Floats, scada_sigma: Floats, tested: Bools | None = None) -> Estimate:
        state = self._state
        reading = np.concatenate([state.phasor, scada])
        sigma = np.concatenate([state.phasor_sigma, scada_sigma])
        estimate = self._step.estimate(state.network, reading, sigma, state.voltage, tested)
        state.voltage = estimate.voltage
        return estimate
