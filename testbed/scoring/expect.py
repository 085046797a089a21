"""A scenario's `expect:` entries, and whether each one held."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from pydantic import field_validator, model_validator

from gridcore.errors import InputError
from gridcore.settings import Name, Settings, setting
from testbed.scoring.catalogue import METRICS, no_such_metric
from testbed.scoring.number_text import figures, percent
from testbed.scoring.window import Window

if TYPE_CHECKING:
    from testbed.scoring.scores import Scores


class Expectation(Settings):
    """A bound on one metric of one estimator.

    A bound on an error also demands an estimate at every live bus and instant. To accept fewer,
    add an expectation with the least `coverage` that will do.
    """

    estimator: Name = setting(..., "The estimator's name.")
    metric: str = setting(..., "Any metric of metrics.json, such as `rmse` or `coverage`.")
    after: float | None = setting(None, "Score only the instants later than this.", unit="s", ge=0)
    before: float | None = setting(None, "Score only the instants up to this.", unit="s", ge=0)
    min: float | None = setting(None, "The least value that passes.")
    max: float | None = setting(None, "The greatest value that passes.")
    relative_to: Name | None = setting(
        None, "Another estimator. The bounds then apply to the ratio of the two scores."
    )

    @field_validator("metric")
    @classmethod
    def _is_a_metric(cls, name: str) -> str:
        if name not in METRICS:
            raise ValueError(no_such_metric(name))
        return name

    @model_validator(mode="after")
    def _can_pass_and_fail(self) -> "Expectation":
        if self.min is None and self.max is None:
            raise InputError("this expectation has no bound. Give `min`, `max` or both.")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise InputError(f"{self.min:g} is above `max`, {self.max:g}. Swap them.", "min")
        if self.window.start >= self.window.end:
            cause = f"no instant is after {self.after:g} s and before {self.before:g} s."
            raise InputError(cause, "before")
        if self.relative_to == self.estimator:
            raise InputError("name another estimator: this ratio is always 1.", "relative_to")
        return self

    @property
    def window(self) -> Window:
        return Window(self.after, self.before)

    def claim(self) -> str:
        """Such as `hybrid: rmse after 5 s is at most 0.8 × that of classical`."""
        if self.min is not None and self.max is not None:
            bound = f"between {self.min:g} and {self.max:g}"
        else:
            bound = f"at most {self.max:g}" if self.min is None else f"at least {self.min:g}"
        subject = f"{self.metric} {self.window.phrase()}".strip()
        ratio = f" × that of {self.relative_to}" if self.relative_to is not None else ""
        return f"{self.estimator}: {subject} is {bound}{ratio}"


@dataclass(frozen=True)
class Verdict:
    expectation: Expectation
    value: float  # the score or the ratio; NaN if there is none
    reason: str  # why it failed; empty if it held

    @property
    def passed(self) -> bool:
        return not self.reason


def judge(
    expectations: Sequence[Expectation], scores: Mapping[Window, Mapping[str, "Scores"]]
) -> list[Verdict]:
    return [_verdict(each, expectations, scores[each.window]) for each in expectations]


def _verdict(
    expectation: Expectation, others: Sequence[Expectation], scores: Mapping[str, "Scores"]
) -> Verdict:
    metric, window = expectation.metric, expectation.window
    names = [name for name in (expectation.estimator, expectation.relative_to) if name is not None]
    for name in names:
        if not math.isfinite(scores[name].values[metric]):
            reason = f"{name} has no {metric}: {scores[name].why_none(metric)}"
            return Verdict(expectation, math.nan, reason)
    value, *reference = (scores[name].values[metric] for name in names)
    if reference == [0]:
        return Verdict(expectation, math.nan, f"there is no ratio: the {metric} of {names[1]} is 0")
    if reference:
        value /= reference[0]
    reasons = []
    if expectation.max is not None and value > expectation.max:
        reasons.append(f"{_apart(value, expectation.max)} is above {expectation.max:g}")
    if expectation.min is not None and value < expectation.min:
        reasons.append(f"{_apart(value, expectation.min)} is below {expectation.min:g}")
    if METRICS[metric].is_error:
        reasons += [_short_coverage(name, scores[name], window, others) for name in names]
    return Verdict(expectation, value, "; ".join(filter(None, reasons)))


def _short_coverage(
    name: str, scores: "Scores", window: Window, expectations: Sequence[Expectation]
) -> str:
    if not scores.has_gaps:
        return ""
    coverage = scores.values["coverage"]
    accepted = [
        each.min
        for each in expectations
        if (each.estimator, each.metric, each.relative_to) == (name, "coverage", None)
        and each.min is not None
        and each.window.spans(window)
    ]
    if accepted and coverage >= min(accepted):
        return ""
    covered = f"{name} estimated {percent(coverage)} of the bus-instants"
    if accepted:
        return f"{covered}, and its coverage expectation asks for {percent(min(accepted))}"
    return (
        f"{covered}, so its error leaves some out. If that will do, also expect "
        f"{{estimator: {name}, metric: coverage, min: {math.floor(coverage * 100) / 100:g}}}"
    )


def _apart(value: float, bound: float) -> str:
    """The value, with enough figures to tell it from the bound."""
    return figures(value) if abs(value - bound) > 0.01 * abs(bound) else f"{value:.9g}"
