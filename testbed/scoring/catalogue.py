"""Every metric's name, unit and direction. docs/results.md has the full definitions."""

import math
from dataclasses import dataclass
from typing import Literal

from gridcore.errors import suggestion
from testbed.scoring.number_text import duration, figures, percent

SHARE = "share"
COUNT = "count"


@dataclass(frozen=True)
class Metric:
    name: str
    title: str
    unit: str
    better: Literal["lower", "higher"] | None  # None: it describes, and no comparison fails on it
    help: str
    negligible: float = 1e-9  # a change below this is rounding, however small the value
    is_error: bool = False  # leaving hard estimates out would improve it

    def text(self, value: float | None) -> str:
        """A value for people to read, with its unit where `heading` has none."""
        if value is None or math.isnan(value):
            return "–"
        if self.unit == SHARE:
            return percent(value)
        if self.unit == "s":
            return duration(value)
        return f"{value:,.0f}" if self.unit == COUNT else figures(value)

    @property
    def heading(self) -> str:
        return f"{self.title} {self.column_unit}".strip()

    @property
    def column_unit(self) -> str:
        return "" if self.unit in ("", "s", SHARE, COUNT) else f"({self.unit})"


def _error(name: str, title: str, unit: str, help: str, negligible: float = 1e-9) -> Metric:
    return Metric(name, title, unit, "lower", help, negligible, is_error=True)


# fmt: off
ACCURACY = (
    _error("rmse", "RMSE", "pu", "Root mean square voltage error, after the best common rotation."),
    _error("magnitude_rmse", "Magnitude RMSE", "pu", "Root mean square error of magnitude."),
    _error("angle_rmse", "Angle RMSE", "°", "Root mean square error of angle, after rotation.",
           1e-7),
    _error("max_error", "Largest error", "pu", "The worst bus at the worst instant."),
    _error("absolute_rmse", "Absolute RMSE", "pu", "As RMSE, with no rotation."),
    _error("flow_rmse", "Flow RMSE", "pu", "Error of complex power at both ends of each branch.",
           1e-7),
    _error("p_mismatch", "P mismatch", "pu", "Real power implied at buses that exchange none.",
           1e-6),
    _error("q_mismatch", "Q mismatch", "pu", "Reactive power implied at those buses.", 1e-6),
    Metric("within_sigma", "Within 1σ", SHARE, None,
           "How often the truth lay within the stated sigma. An honest one gives 63% to 68%."),
)
RESIDUALS = (
    _error("pmu_residual", "PMU residual", "pu", "Root mean square misfit to the PMUs' phasors."),
    _error("rtu_residual", "RTU residual", "pu", "Root mean square misfit to the RTUs' values."),
)
COMPLETENESS = (
    Metric("coverage", "Coverage", SHARE, "higher", "Share of live bus-instants with an estimate."),
    Metric("unobservable", "Unobservable buses", "", None,
           "Live buses with no estimate, on average over the instants."),
    Metric("redundancy", "Redundancy", "", None, "Real measurements per real state, on average."),
    Metric("critical", "Critical measurements", COUNT, None,
           "The most measurements, at any one time, whose loss would leave a bus unobservable."),
)
TIMING = (
    Metric("detection_delay", "Detection delay", "s", "lower",
           "From an event until an estimate that shows it is available; the longest."),
    Metric("latency", "Latency", "s", "lower",
           "From an estimate's time stamp until it is available, in simulated time."),
    Metric("compute_time", "Compute time", "s", None,
           "Wall-clock time per estimated frame or scan. It differs from run to run."),
)
CONVERGENCE = (
    Metric("converged", "Converged", SHARE, "higher", "Share of the iterative solutions that did."),
    Metric("iterations", "Iterations", "", None, "Mean over the estimates that iterated."),
    Metric("last_step", "Last step", "", None,
           "The largest change of a state, in pu or radians, in any final iteration."),
)
BAD_DATA = (
    Metric("bad_found", "Found", COUNT, "higher", "Corrupted readings that were rejected."),
    Metric("bad_missed", "Missed", COUNT, "lower", "Corrupted readings that were not rejected."),
    Metric("falsely_rejected", "Falsely rejected", COUNT, "lower",
           "Sound readings that were rejected."),
    Metric("bad_found_share", "Share found", SHARE, "higher", "Found, over found and missed."),
)
FINDINGS = (
    Metric("skew_error", "Skew error", SHARE, "lower",
           "The largest relative error of a clock's skew, as the `skew` stage found it."),
    Metric("mismatch_left", "Mismatch left", SHARE, "lower",
           "The lines' power mismatch after `calibration`, over that before."),
    Metric("buffer_delay", "Buffer delay", "s", "lower",
           "The age of the middle frame of a `buffer`, on average."),
    Metric("topology_found", "Topology found", SHARE, "higher",
           "1 if `model_validation` overruled every wrong breaker status, or else 0."),
    Metric("false_switchings", "False switchings", COUNT, "lower",
           "How often it overruled a status that was right."),
    Metric("parameters_found", "Parameters found", SHARE, "higher",
           "1 if it named every branch of `model_error.branches`, or else 0."),
)
# fmt: on

METRICS = {
    metric.name: metric
    for group in (ACCURACY, COMPLETENESS, TIMING, CONVERGENCE, BAD_DATA, FINDINGS, RESIDUALS)
    for metric in group
}


def no_such_metric(name: str) -> str:
    return f"there is no metric '{name}'. {suggestion(name, METRICS)}"
