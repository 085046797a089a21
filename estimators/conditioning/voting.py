"""`voting`: PMUs on neighbouring lines vote out one whose angle is wrong (Zhang 2012, chapter 5).

A line's current says what the angle across it must be. Each current gives one such equation for
every PMU at its far end: six for Zhang's four PMUs on two lines. An equation whose mismatch has
changed is a vote against both of its PMUs. A PMU is dropped when most of its equations fail, and
its error explains them better than that of any PMU that shares one.

A mismatch is judged frame by frame, and as a running mean, which finds errors below the noise.
"""

from collections.abc import Iterable

import numpy as np

import gridcore.settings
from estimators.base import Context, Frame
from estimators.conditioning.sites import Sites, is_idle, line_admittances
from estimators.conditioning.stage import Log, Stage, lasting_variance
from gridcore.arrays import Bools, Complexes, Floats
from gridcore.errors import InputError
from gridcore.messages import Record
from gridcore.network import Network
from gridcore.settings import setting

_RECENT = 0.5  # s, the memory of the running mean
_USUAL = 20.0  # s, that of the mismatch from which changes are taken
_LEAD = 1.15  # by which one explanation must be better than another


class VotingSettings(gridcore.settings.Settings):
    threshold: float = setting(5.0, "An equation fails by this many standard deviations.", ge=3)
    tolerance: float = setting(
        0.2,
        "The share by which the model's impedances may be wrong. With 0, small errors that are "
        "there from the start are found too.",
        ge=0,
        le=1,
    )


class Voting(Stage):
    Settings = VotingSettings

    def __init__(self, context: Context, settings: VotingSettings | None = None) -> None:
        super().__init__(context, settings)
        pmus, sites = context.pmus, Sites(context.pmus, context.network)
        equations = [
            (current, sites.own_voltage[current], far)
            for current, bus in sites.far_bus.items()
            for far in sites.voltages_at[bus]
        ]
        self._columns = np.array(equations, dtype=np.int64).reshape(-1, 3).T  # (3, E)
        self._pair = pmus.device[self._columns[1:]]  # (2, E) the near and the far PMU
        self._devices = len(pmus.device_name)
        partners = np.unique(np.hstack([self._pair, self._pair[::-1]]), axis=1)[0]
        if np.bincount(partners, minlength=1).max() < 2:
            raise InputError(
                "voting needs two lines from one bus, with a PMU at that bus and at both far "
                "ends. These PMUs have no such site."
            )
        self._period = pmus.period[self._pair].max(axis=0)
        self._switch(context.network)
        count = len(equations)
        self._frames = np.zeros(count)  # that have gone into the usual mismatch
        self._usual, self._usual_drop = np.zeros((2, count), dtype=complex)
        self._recent, self._previous, self._white = np.zeros((3, count))
        self._dropped = np.zeros(self._devices, dtype=bool)
        self._undecided = 0
        self._verdicts = Log("verdicts", time=float, device=str, votes=np.int64, angle=float)

    def on_frame(self, frame: Frame) -> Iterable[Frame]:
        if frame.network is not self._network:
            self._switch(frame.network)
        reading, sigma = frame.phasor[self._columns], frame.sigma[self._columns]
        current, near, far = reading
        with np.errstate(divide="ignore", invalid="ignore"):
            # The far voltage as the near end implies it, over that read; the angle is imaginary.
            implied = np.log((current - self._own * near) / (self._mutual * far))
            drop = current / (self._mutual * near)
            variance = (sigma**2 * self._sensitivity).sum(axis=0) / np.abs(far) ** 2
            valid = np.isfinite(implied + drop) & ~is_idle(current, sigma[0])
        mismatch = np.where(valid, implied, self._usual)
        drop, variance = np.where(valid, drop, self._usual_drop), np.where(valid, variance, 1.0)

        score, error = self._scores(mismatch.imag, drop, variance, valid)
        failed = score > self.settings.threshold
        # An error that is still coming into view must not be learnt as usual meanwhile.
        is_settled = self._frames * self._period > 2 * _RECENT
        self._learn(mismatch, drop, variance, valid & ~failed & ~(is_settled & (score > 2.5)))
        if not (failed.any() or self._dropped.any()):
            return (frame,)
        votes, equations = self._tally(failed), self._tally(valid)
        self._dropped = self._guilty(score, failed, votes, equations)
        self._undecided += bool((failed & ~self._dropped[self._pair].any(axis=0)).any())
        total = np.bincount(self._pair.ravel(), np.hstack([error, -error]), self._devices)
        for device in np.flatnonzero(self._dropped & (votes > 0)):
            angle = np.degrees(total[device] / equations[device])
            name = self.context.pmus.device_name[device]
            self._verdicts.add(frame.time, name, votes[device], angle)
        return (self.without(frame, self._dropped[self.context.pmus.device]),)

    def findings(self) -> Record:
        whole = {
            "device": np.array(self.context.pmus.device_name),
            "equations": np.bincount(self._pair.ravel(), minlength=self._devices),
            "undecided": np.array([self._undecided]),
        }
        return Record(self._verdicts.take(), whole)

    def _switch(self, network: Network) -> None:
        flows = self.context.pmus.channels.take(self._columns[0])
        self._network = network
        self._own, self._mutual = line_admittances(network, flows.branch, flows.bus)
        terms = np.array([np.ones(len(flows)), self._own, self._mutual])
        self._sensitivity = np.abs(terms / np.where(self._mutual, self._mutual, 1)) ** 2

    def _scores(
        self, mismatch: Floats, drop: Complexes, variance: Floats, valid: Bools
    ) -> tuple[Floats, Floats]:
        """(E,) by how many standard deviations each equation fails, and by what angle."""
        usual, of_usual = self._usual.imag, (self._frames > 0) / np.maximum(self._frames, 1)
        lasting = lasting_variance(variance, self._white)
        # A wrong impedance shows when the flow changes, but the usual mismatch bounds its error.
        worst = np.abs(self._usual) + 3 * np.sqrt(lasting + variance * of_usual)
        bound = worst / (np.abs(self._usual_drop) + 1e-12)
        allowed = np.minimum(bound, self.settings.tolerance) * np.abs(drop - self._usual_drop)

        def beyond(change: Floats, spread: Floats) -> Floats:
            # The usual mismatch may itself be an error. Going back to none is then no new one.
            least = np.minimum(np.abs(change), np.abs(change + usual))
            return valid * np.maximum(least - allowed, 0) / np.sqrt(spread)

        change = mismatch - usual
        at_once = beyond(change, variance * (1 + of_usual))
        is_gross, share = at_once > self.settings.threshold, -np.expm1(-self._period / _RECENT)
        self._recent += (valid & ~is_gross) * share * (change - self._recent)
        spread = lasting + (variance - lasting) * (share / (2 - share) + of_usual)
        on_average = beyond(self._recent, spread)
        return np.maximum(at_once, on_average), valid * np.where(is_gross, change, self._recent)

    def _learn(self, mismatch: Complexes, drop: Complexes, variance: Floats, sound: Bools) -> None:
        jitter = np.minimum((mismatch.imag - self._previous) ** 2 / 2, 9 * variance)
        self._frames = np.minimum(self._frames + sound, _USUAL / self._period + 1)
        share = sound / np.maximum(self._frames, 1)
        self._white += share * (jitter - self._white)
        self._usual += share * (mismatch - self._usual)
        self._usual_drop += share * (drop - self._usual_drop)
        self._previous = np.where(sound, mismatch.imag, self._previous)

    def _tally(self, values: Floats | Bools) -> Floats:
        """(D,) the sum over each PMU's equations."""
        return np.bincount(self._pair.ravel(), np.tile(values, 2), self._devices)

    def _guilty(self, score: Floats, failed: Bools, votes: Floats, equations: Floats) -> Bools:
        explained = self._tally(score) ** 2 / np.maximum(equations, 1)
        pair = self._pair[:, failed]
        outvoted = pair[explained[pair] < _LEAD * explained[pair[::-1]]]
        guilty = 2 * votes > equations
        guilty[outvoted] = False
        # A verdict stands through a frame in which the witness that settled it is silent.
        stands = self._dropped & (2 * votes > equations)
        stands[pair[guilty[pair[::-1]]]] = False
        return guilty | stands | (self._dropped & (equations == 0) & self._has_lines())

    def _has_lines(self) -> Bools:
        return self._tally(self._mutual != 0) > 0
