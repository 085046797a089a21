"""`hybrid_wls`: phasors inside the nonlinear estimator, as the EIPP report describes.

On every frame, Gauss-Newton minimises Σ |z − h(V)|²/σ² over the frame's phasors and the readings
of the last scan together. No bus is the reference: the scan says nothing about the common angle,
so whichever PMUs are present fix it. An island that has lost them all keeps its last angle.
"""

import numpy as np

from estimators.base import Context, Estimate, Scan
from estimators.hybrid import Hybrid
from estimators.wls import StaticEstimation, WlsSettings
from gridcore.arrays import Bools
from gridcore.channels import Channels

# An old scan contradicts the phasors, and convergence is then only linear. Where the readings do
# agree, the error after a step this short is far smaller than the step.
_TOLERANCE = 1e-6


class HybridWls(Hybrid):
    method = "hybrid_wls"

    def __init__(self, context: Context, settings: WlsSettings | None = None) -> None:
        super().__init__(context, settings)
        channels = Channels.join([context.pmus.channels, context.rtus.channels])
        self._static = StaticEstimation(context.network, channels, self.settings, _TOLERANCE)
        self._value = np.full(len(context.rtus.channels), np.nan)
        self._value_sigma = np.ones(len(self._value))

    def _take(self, scan: Scan) -> Estimate:
        count = len(self._phasor)
        self._value, self._value_sigma = scan.value.copy(), scan.sigma
        estimate = self._solve(np.concatenate([np.zeros(count, dtype=bool), scan.fresh]), 0)
        rejected = self._static.rejected
        self._value[rejected[rejected >= count] - count] = np.nan
        return estimate

    def _combine(self) -> Estimate:
        return self._solve(None, len(self._phasor))

    def _solve(self, fresh: Bools | None, phasors: int) -> Estimate:
        reading = np.concatenate([self._phasor, self._value])
        sigma = np.concatenate([self._phasor_sigma, self._value_sigma])
        return self._static.estimate(self._network, reading, sigma, fresh, phasors)
