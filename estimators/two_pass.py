"""`two_pass`: the hybrid of Nuqui and Phadke (2007), in the form of Karlsen (2016).

The first pass is `wls` on each scan. On every frame its state S is turned to the PMUs' angle, and
the second pass minimises

    a·|V − S|² + pmu_weight·|z − A·V|²,

where a is 1, or falls with the age of the scan. The weights are a ratio, not variances, so the
method has no standard deviation to report.
"""

from dataclasses import replace

import numpy as np

from estimators.base import Context, Estimate, Estimator, Frame, Scan
from estimators.inputs import NewestPhasors, require_pmus, require_rtus
from estimators.sparse import Alignment, LinearWls, best_rotation, dead_buses
from estimators.wls import StaticEstimation, WlsSettings
from gridcore.arrays import Complexes
from gridcore.channels import AT_BUS, Channels, Quantity
from gridcore.network import Network
from gridcore.settings import setting

_LEAST_WEIGHT = 0.01  # of an old first pass, which is still all there is for buses far from a PMU


class TwoPassSettings(WlsSettings):
    pmu_weight: float = setting(
        5.0, "Weight of each phasor, where each bus of a fresh first pass has 1.", ge=1e-6, le=1e9
    )
    ageing: float | None = setting(
        None, "Time over which the first pass's weight falls linearly to 1%.", unit="s", gt=0
    )
    low_pass: float | None = setting(
        None, "Time constant of a first-order filter on the output.", unit="s", gt=0
    )


class TwoPass(Estimator):
    Settings = TwoPassSettings

    def __init__(self, context: Context, settings: TwoPassSettings | None = None) -> None:
        super().__init__(context, settings)
        require_rtus(context, "two_pass")
        require_pmus(context, "two_pass")
        network, phasors = context.network, context.pmus.channels
        size = len(network)
        self._first_pass = StaticEstimation(network, context.rtus.channels, self.settings)
        self._newest = NewestPhasors(context)
        self._alignment = Alignment(phasors)
        states = Channels(
            ("",) * size, np.full(size, Quantity.V), np.arange(size), np.full(size, AT_BUS)
        )
        self._rows = Channels.join([phasors, states])
        self._second_pass = LinearWls(self._rows.matrix(network), drift=0.0)
        self._network, self._dead = network, dead_buses(network)
        self._held = np.full(size, complex(np.nan, np.nan))
        self._scanned_at = 0.0
        self._time = 0.0
        self._phasor = np.full(len(phasors), complex(np.nan, np.nan))
        self._sigma = np.full(len(self._rows), self.settings.pmu_weight**-0.5)
        self._output, self._output_time = self._held, -np.inf

    def on_scan(self, scan: Scan) -> Estimate:
        first = self._first_pass.estimate(scan.network, scan.value, scan.sigma)
        if first.converged:
            island = self._network.island
            self._held = first.voltage * best_rotation(first.voltage, self._held, island)[island]
            self._scanned_at = scan.time
        if scan.time >= self._time:
            self._follow(scan.network)
        return replace(first, voltage=self._combine().voltage, sigma=None)

    def on_frame(self, frame: Frame) -> Estimate:
        self._follow(frame.network)
        self._time, self._phasor = frame.time, self._newest.update(frame)[0]
        return self._combine()

    def _follow(self, network: Network) -> None:
        if network is not self._network:
            self._network, self._dead = network, dead_buses(network)
            self._second_pass.set_matrix(self._rows.matrix(network))
            self._phasor = np.full(len(self._phasor), complex(np.nan, np.nan))

    def _combine(self) -> Estimate:
        settings = self.settings
        self._held = self._alignment.turned(self._held, self._phasor, self._network)
        if settings.ageing:
            age = max(self._time - self._scanned_at, 0.0)
            self._sigma[len(self._phasor) :] = max(1 - age / settings.ageing, _LEAST_WEIGHT) ** -0.5
        reading = np.concatenate([self._phasor, np.where(self._dead, 0, self._held)])
        fit = self._second_pass.solve(reading, self._sigma)
        voltage = self._filtered(fit.voltage) if settings.low_pass else fit.voltage
        return Estimate(voltage, converged=fit.converged, redundancy=fit.redundancy)

    def _filtered(self, voltage: Complexes) -> Complexes:
        """The filter's memory turns with each island, so only the state's shape is smoothed."""
        island = self._network.island
        memory = self._output * best_rotation(self._output, voltage, island)[island]
        kept = np.exp(-max(self._time - self._output_time, 0.0) / self.settings.low_pass)
        forgotten = np.isnan(memory) | self._dead
        self._output = np.where(forgotten, voltage, voltage + kept * (memory - voltage))
        self._output_time = self._time
        return self._output
