"""The tracker. A grid moves in few directions, and a disturbance has one place.

Between disturbances only the machines move, so a few PMUs can steer a model of the whole grid:

    V = Z·(E/jx'd), where Z inverts the network with its loads and machines as admittances.

A Kalman filter corrects the machines on every frame. When the readings jump, a matched filter
finds the bus or branch that changed, and Z changes with it. About once a second a sparse static
fit ties loads and lines to all scans and frames so far.
"""

from copy import copy
from typing import Any

import numpy as np

from estimators.base import Context, Estimate, Estimator, Frame, Scan
from estimators.sparse import Alignment
from estimators.tracker.anchor import Anchor
from estimators.tracker.changes import Changes, Evidence
from estimators.tracker.machines import ANGLE
from estimators.tracker.model import GridModel
from estimators.tracker.remainder import Remainder
from estimators.tracker.swing_filter import SwingFilter
from gridcore.arrays import Complexes, Floats

LONGEST_STEP = 0.021  # s, of the model
LONGEST_GAP = 1.0  # s without a reading, after which the model is not worth running on
ANCHOR_INTERVAL = 1.0  # s
SETTLING = 0.3  # s after a change, in which the anchor waits
ALARM = 40.0  # chi-square with two degrees, for any one bus or channel
SLOW_MEMORY = 0.3  # s
REMAINDER = 1
MISMATCH = 0.01
MISMATCH_MEMORY = 4.0


class Tracker(Estimator):
    """Follows every bus at frame rate from a few PMUs, slow scans and the machines' data."""

    def __init__(self, context: Context, settings: Any = None) -> None:
        super().__init__(context, settings)
        self._anchor = Anchor(context)
        self._remainder = Remainder()
        self._swing: SwingFilter | None = None
        self._scan: Scan | None = None  # the newest
        self._waiting: list[Scan] = []  # until the frames have reached their stamps
        self._time = -np.inf  # of the model

    def on_scan(self, scan: Scan) -> Estimate | None:
        self._scan = scan
        if self._swing is not None and scan.time - self._time < LONGEST_GAP:
            self._waiting.append(scan)
            return None
        self._swing = None
        model = self._anchor.start(scan.network, scan, None, scan.time)
        return self._estimate(model, self._anchor.variance, self._rejected_scanned())

    def on_frame(self, frame: Frame) -> Estimate | None:
        read = np.isfinite(frame.phasor)
        if frame.time <= self._time or not read.any() and frame.time - self._read_at > LONGEST_GAP:
            return None
        if self._swing is None or frame.time - self._time > LONGEST_GAP:
            return self._start(frame)
        if self._waiting and not self._anchor.known[self._swing.model.circuit.live].all():
            return self._start(frame)
        if read.any():
            self._read_at = frame.time
        swing, anchor, step = self._swing, self._anchor, frame.time - self._time
        steps = int(np.ceil(step / LONGEST_STEP))
        for _ in range(steps):
            swing.predict(step / steps)
        self._time = frame.time

        phasor = np.where(read, frame.phasor, 0)
        model = swing.model
        predicted = model.circuit.meters @ model.voltage
        # The stated sigma is a share of the reading, and weighing by that would favour low ones.
        noise = np.where(read, frame.sigma, np.inf) ** 2
        turn = np.exp(-1j * np.angle(model.voltage[self.context.pmus.channels.bus]))
        mismatch = (max(MISMATCH, anchor.fit.spread) * np.abs(predicted * turn - self._level)) ** 2
        weight = ~anchor.bad_phasors / (noise + MISMATCH_MEMORY * mismatch)
        sensitivity = swing.sensitivity(weight)
        innovation = phasor - predicted
        update = swing.weigh(sensitivity, innovation)
        if frame.network is not self._changes.reported or self._alarming(update.weighted, weight):
            self._explain(frame, Evidence(phasor, weight))
            model = swing.model
            innovation = phasor - model.circuit.meters @ model.voltage
            mismatch = (
                max(MISMATCH, anchor.fit.spread)
                * np.abs((phasor - innovation) * turn - self._level)
            ) ** 2
            weight = ~anchor.bad_phasors / (noise + MISMATCH_MEMORY * mismatch)
            sensitivity = swing.sensitivity(weight)
            update = swing.weigh(sensitivity, innovation)
        swing.update(sensitivity, update, step)

        residual = (phasor - model.circuit.meters @ model.voltage) * read
        anchor.add_frame(model, residual, 1 / (noise + MISMATCH_MEMORY * mismatch))
        anchor.remember(frame.time, model)
        share = min(step / SLOW_MEMORY, 1)
        self._slow += share * (residual * turn - self._slow) * read
        self._frames += 1
        if self._frames % 6 == 0:
            self._variance = swing.variance(sensitivity)
            if frame.time > self._changed_at + SETTLING:
                slow_weight = ~anchor.bad_phasors / (noise * share / (2 - share) + mismatch)
                if self._alarming(self._slow / turn * slow_weight, slow_weight):
                    self._explain(
                        frame, Evidence(phasor - residual + self._slow / turn, slow_weight)
                    )

        rejected: tuple[str, ...] = ()
        while self._waiting and self._waiting[0].time <= frame.time:
            anchor.add_scan(swing.model, self._waiting.pop(0))
            self._anchor_due = frame.time
        if frame.time >= max(self._anchor_due, self._changed_at + SETTLING):
            self._correct(frame.time, weight)
        names = self.context.pmus.channels.name
        rejected = tuple(names[each] for each in np.flatnonzero(anchor.bad_phasors & read))
        model = swing.model
        if REMAINDER:
            trusted = ~anchor.bad_phasors
            known_mismatch = mismatch * (anchor.fit.spread / max(MISMATCH, anchor.fit.spread)) ** 2
            voltage = model.voltage
            for stage, variance in enumerate(
                (noise * share / (2 - share) + known_mismatch, noise + known_mismatch)
            ):
                left = (
                    (phasor - model.circuit.meters @ voltage) * read if stage else self._slow / turn
                )
                stage_weight = trusted / variance
                scale = stage_weight.sum() / max(self._probed_weight.sum(), 1e-12)
                change = self._remainder.correction(
                    model, left, stage_weight, scale * self._visibility
                )
                if change is not None:
                    voltage = voltage + change
            model = copy(model)
            model.voltage = voltage
        return self._estimate(model, anchor.variance + self._variance, rejected)

    _read_at = -np.inf

    def _start(self, frame: Frame) -> Estimate | None:
        model = self._anchor.start(frame.network, self._scan, frame, frame.time)
        self._waiting.clear()
        self._swing = None
        if model is not None:
            self._swing = SwingFilter(model)
            self._changes = Changes(self.context.pmus, self._anchor, self._swing, frame.network)
            self._time = self._read_at = self._started = frame.time
            self._anchor_due, self._changed_at = frame.time + 0.05, -np.inf
            self._frames, self._variance = 0, np.zeros(len(model.voltage))
            self._fresh_start(np.nan_to_num(frame.sigma**-2))
            self._mark()
        return self._estimate(model, self._anchor.variance, ())

    def _fresh_start(self, weight: Floats) -> None:
        self._slow = np.zeros(len(weight), dtype=complex)
        self._probed_weight = weight
        self._visibility = self._swing.model.circuit.visibility(weight)

    def _mark(self) -> None:
        model = self._swing.model
        turn = np.exp(-1j * np.angle(model.voltage[self.context.pmus.channels.bus]))
        self._level = model.circuit.meters @ model.voltage * turn

    def _alarming(self, weighted: Complexes, weight: Floats) -> bool:
        live = weight > 0
        if not live.any():
            return False
        if (np.abs(weighted[live]) ** 2 / weight[live]).max() > ALARM:
            return True
        scale = np.median(weight[live] / np.maximum(self._probed_weight[live], 1e-12))
        score = np.abs(self._swing.model.circuit.back_project(weighted)) ** 2
        return bool((score > ALARM * scale * self._visibility + 1e-9).any())

    def _explain(self, frame: Frame, evidence: Evidence) -> None:
        before = self._swing.model
        self._anchor.before_change(before)
        self._changes.log.append(round(frame.time, 3))
        self._changes.explain(evidence, frame.network, self._visibility)
        if self._swing.model is not before:
            self._anchor.remember(frame.time - 1e-3, before, anyway=True)
            self._anchor.remember(frame.time, self._swing.model, anyway=True)
            self._changed_at = frame.time
            self._fresh_start(self._probed_weight)

    def _correct(self, time: float, weight: Floats) -> None:
        model = self._swing.model
        age = time - self._started
        self._anchor_due = time + min(2 * age, ANCHOR_INTERVAL)
        corrected = self._anchor.corrected(model, time, review=age < 2)
        if corrected is not model:
            self._changes.reloaded(corrected.load - model.settled_load())
            self._swing.adopt(corrected)
            self._fresh_start(weight)
            self._mark()

    def _rejected_scanned(self) -> tuple[str, ...]:
        names = self.context.rtus.channels.name
        return tuple(names[each] for each in np.flatnonzero(self._anchor.bad_scanned))

    def _estimate(
        self, model: GridModel | None, variance: Floats, rejected: tuple[str, ...]
    ) -> Estimate:
        if model is None:
            unknown = np.full(len(variance), np.nan)
            return Estimate(unknown.astype(complex), unknown, converged=False)
        known, live = self._anchor.known, model.circuit.live
        voltage = np.where(live, np.where(known, model.voltage, np.nan), 0)
        return Estimate(voltage, np.where(known & live, np.sqrt(variance), np.nan), rejected)
