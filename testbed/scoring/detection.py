"""How long after each event an estimate that shows it is available.

Take the last instant before the event as the baseline. With the common rotation removed, the truth
has since moved by a vector d over the buses, and the estimate by d̂. The estimate shows the event
once its movement along d, Re⟨d̂, d⟩/‖d‖, is

- at least a fifth of ‖d‖, so that a method that sees only part of the grid can show it, and
- at least four standard deviations of what its own error before the event could produce.

A held estimate has d̂ = 0, so it shows nothing however near the truth it happens to lie.
"""

import math
from dataclasses import dataclass

import numpy as np

from gridcore.arrays import Bools, Complexes, Floats, Ints
from testbed.scoring.accuracy import rotated, squared
from testbed.scoring.run_file import RunFile
from testbed.scoring.window import Window

_SHARE = 0.2
_DEVIATIONS = 4.0
_HISTORY = 30  # instants before the event, from which the estimator's own scatter is taken
_NO_CHANGE = 1e-6  # pu; the truth is not solved more finely than this


@dataclass(frozen=True)
class Detection:
    """Events at one instant cannot be told apart, so they share their delays."""

    at: float
    label: str
    delay: dict[str, float]  # by estimator; NaN if not shown before the next event or the end
    is_visible: bool  # whether the recorded truth moved at all


def detections(run: RunFile) -> list[Detection]:
    events = sorted(run.scenario.events, key=lambda event: event.at)
    starts = sorted({event.at for event in events})
    ends = [*starts[1:], math.inf]
    found = {at: _delays(run, at, end) for at, end in zip(starts, ends, strict=False)}
    return [Detection(event.at, event.label(), *found[event.at]) for event in events]


def longest_delay(found: list[Detection], name: str, window: Window) -> float:
    """NaN if the estimator missed an event, or if there was none to see."""
    delays = [each.delay[name] for each in found if each.is_visible and window.holds_event(each.at)]
    return float(np.max(delays)) if delays else math.nan


def _delays(run: RunFile, at: float, end: float) -> tuple[dict[str, float], bool]:
    delays = dict.fromkeys(run.estimators, math.nan)
    first, stop = run.rows_through(at), run.rows_through(end)
    if not run.has_truth or not 0 < first < stop:
        return delays, False
    island = next(run.blocks(first - 1, first)).island
    history = slice(max(0, first - _HISTORY), first)
    before = run.truth(history)
    waiting = {name: _Baseline(run.estimate(name, history), before, island) for name in delays}
    is_visible = False
    for block in run.blocks(first, stop):
        truth = run.truth(block.rows)
        change = np.abs(rotated(truth, before[-1], block.island) - before[-1])
        is_visible |= bool((change > _NO_CHANGE).any())
        for name, baseline in list(waiting.items()):
            shown = baseline.shown(run.estimate(name, block.rows), truth, block.island)
            if shown.any():
                known_at = np.fmax(run.available_at(name, block.rows), block.time)
                delays[name] = round(float(known_at[shown.argmax()]) - at, 9)
                del waiting[name]
        if is_visible and not waiting:
            break
    return delays, is_visible


class _Baseline:
    """An estimator as it stood when the event came."""

    def __init__(self, estimate: Complexes, truth: Complexes, island: Ints) -> None:
        turned = rotated(estimate, truth, island)
        self._estimate, self._truth = turned[-1], truth[-1]
        error = rotated(truth, truth[-1], island) * (turned / np.where(truth, truth, 1) - 1)
        # Differences from instant to instant leave out the slow error of an earlier event's swings.
        steps = np.diff(error, axis=0)
        self._steps = np.where(np.isfinite(steps), steps, 0)
        # A held or smoothed estimate has little scatter, so its present error sets a floor.
        present = error[-1][np.isfinite(error[-1])]
        self._least_variance = squared(present).sum() / max(len(present), 1)

    def shown(self, estimate: Complexes, truth: Complexes, island: Ints) -> Bools:
        moved = rotated(estimate, self._estimate, island) - self._estimate
        known = np.isfinite(moved)
        change = rotated(np.where(known, truth, np.nan), self._truth, island) - self._truth
        moved, change = np.where(known, moved, 0), np.where(known, change, 0)
        size = np.sqrt(squared(change).sum(axis=1))
        direction = change.conj() / np.maximum(size, _NO_CHANGE)[:, None]
        along = (moved * direction).real.sum(axis=1)
        threshold = np.maximum(_SHARE * size, _DEVIATIONS * self._deviation(direction))
        return (size > _NO_CHANGE) & (along >= threshold)

    def _deviation(self, direction: Complexes) -> Floats:
        """Of the difference between two estimates' errors, along each direction."""
        along = (direction @ self._steps.T).real
        variance = (along**2).sum(axis=1) / max(len(self._steps), 1)
        return np.sqrt(np.maximum(variance, self._least_variance))
