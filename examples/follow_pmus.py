"""An estimator of your own. Run it with `testbed run examples/follow-pmus.yaml`."""

import numpy as np
from scipy.sparse import eye_array
from scipy.sparse.linalg import spsolve

import gridcore
from estimators import Context, Estimate, Estimator, Frame


class FollowPmus(Estimator):
    """Turn the last estimate to the PMUs' angle, then move it as little as fits them."""

    class Settings(gridcore.Settings):
        memory: float = gridcore.setting(1.0, "Weight of the last estimate; a PMU has 1.", gt=0)

    def __init__(self, context: Context, settings: Settings) -> None:
        super().__init__(context, settings)
        self.voltage = np.ones(len(context.network), dtype=complex)

    def on_frame(self, frame: Frame) -> Estimate | None:
        arrived = np.flatnonzero(np.isfinite(frame.phasor))
        if not len(arrived):
            return None  # the last estimate stands
        model = self.context.pmus.channels.matrix(frame.network)[arrived]  # phasor = model @ V
        phasor, adjoint = frame.phasor[arrived], model.conj().T
        turned = self.voltage * np.exp(1j * np.angle(np.vdot(model @ self.voltage, phasor)))
        gain = adjoint @ model + self.settings.memory * eye_array(len(turned))
        self.voltage = turned + spsolve(gain.tocsc(), adjoint @ (phasor - model @ turned))
        return Estimate(self.voltage)
