"""An estimator as a component: it feeds the estimator, checks its answers and records them."""

from collections.abc import Iterable, Sequence
from time import perf_counter
from typing import Any, NamedTuple, Protocol

import numpy as np

from estimators.base import Context, Estimate, Estimator, Frame, Scan
from estimators.hosting.inbox import Inbox
from gridcore.component import Output
from gridcore.errors import RunError, described
from gridcore.messages import Batch, Record
from gridcore.simtime import NEVER, SECOND, nanoseconds


class Conditioning(Protocol):
    """What an estimator's input passes through. It may change, hold back or drop messages."""

    def process(self, message: Frame | Scan) -> Iterable[Frame | Scan]: ...

    def flush(self) -> Iterable[Frame | Scan]:
        """Give up what is still held back, at the end of the run."""
        ...

    def record(self) -> Record:
        """What has been found since the last call, by dataset name below `conditioning/`."""
        ...

    def take_rejected(self) -> Iterable[tuple[float, bool, str]]:
        """Readings thrown out since the last call: stamp, whether of a scan, and channel."""
        ...


class _Answer(NamedTuple):
    stamp: int
    available_at: float
    from_scan: bool
    compute_time: float
    estimate: Estimate


class EstimatorHost:
    def __init__(
        self, estimator: Estimator, context: Context, conditioning: Conditioning | None = None
    ) -> None:
        self._estimator = estimator
        self._conditioning = conditioning
        self._inbox = Inbox(context)
        self._buses = len(context.network)
        self._stamp = 0
        self._now = 0.0  # the latest arrival
        self._handling = 0.0  # the stamp of the message in hand
        self._busy_since = 0.0  # on the wall clock, less the work since the last estimate
        self._unreported_work = 0.0
        self._gives_sigma = self._closed = False
        self._channels = {*context.pmus.channels.name, *context.rtus.channels.name}
        # So that an estimator is not charged for missing bad data in a stream it never reads.
        listens = [
            getattr(type(estimator), handler) is not getattr(Estimator, handler)
            for handler in ("on_frame", "on_scan")
        ]
        self._description = {"listens": np.array(listens)}
        self._answers: list[_Answer] = []
        self._rejected: list[tuple[float, bool, str]] = []

    def step(self, inputs: Sequence[Any]) -> Output:
        until = min(batch.until for batch in inputs)
        failure = None
        try:
            for message in self._inbox.receive(inputs):
                self._now, self._handling = message.arrival, message.time
                self._busy_since = perf_counter() - self._unreported_work
                stages = self._conditioning
                self._feed(stages.process(message) if stages else [message])
            if until == NEVER and self._conditioning:
                self._busy_since = perf_counter() - self._unreported_work
                self._feed(self._conditioning.flush())
            if until == NEVER:
                self.close()  # here, a failure to save its own files still fails the run
        except (Exception, SystemExit) as error:
            failure = RunError(described(error), self._handling)
            failure.__cause__ = error
            until = nanoseconds(self._handling)
        return Output(Batch(until), self._record(until), failure)

    def close(self) -> None:
        if not self._closed:
            self._closed = True
            self._estimator.close()

    def _feed(self, messages: Iterable[Frame | Scan]) -> None:
        for message in messages:
            self._handling = message.time
            if isinstance(message, Scan):
                answer = self._estimator.on_scan(message)
            else:
                answer = self._estimator.on_frame(message)
            if answer is not None:
                self._accept(self._checked(answer), message)
        self._unreported_work = perf_counter() - self._busy_since

    def _accept(self, estimate: Estimate, message: Frame | Scan) -> None:
        from_scan = isinstance(message, Scan)
        self._stamp = max(self._stamp, nanoseconds(message.time))
        self._gives_sigma |= estimate.sigma is not None
        self._rejected += [(message.time, from_scan, name) for name in estimate.rejected]
        finished = perf_counter()
        work, self._busy_since = finished - self._busy_since, finished
        self._answers.append(_Answer(self._stamp, self._now, from_scan, work, estimate))

    def _checked(self, answer: Any) -> Estimate:
        """The answer as an Estimate with arrays of its own: estimators often reuse theirs."""
        given: Any = answer if isinstance(answer, Estimate) else Estimate(answer)
        rejected = [given.rejected] if isinstance(given.rejected, str) else [*given.rejected]
        for name in (name for name in rejected if name not in self._channels):
            raise RunError(f"its `rejected` has {name!r}, which is not the name of a channel")
        logged = {name: getattr(given, name) for name in _LOGGED}
        for name, value in logged.items():
            if not isinstance(value, int | float | np.integer | np.floating | np.bool_):
                raise RunError(f"its `{name}` must be one number, and is a {type(value).__name__}")
        return Estimate(
            voltage=self._per_bus(given.voltage, complex, "voltage"),
            sigma=None if given.sigma is None else self._per_bus(given.sigma, float, "sigma"),
            rejected=tuple(rejected),
            **logged,
        )

    def _per_bus(self, values: Any, dtype: type, name: str) -> np.ndarray:
        array = np.asanyarray(values)
        if array.shape != (self._buses,) or not np.can_cast(array.dtype, dtype, "same_kind"):
            found = f"shape {array.shape} of {array.dtype}" if array.ndim else repr(values)[:40]
            raise RunError(
                f"its {name} must be {self._buses} {dtype.__name__} numbers, one per bus (NaN "
                f"where unknown), but it gave {found}"
            )
        own = array.astype(dtype)
        return own.filled(np.nan) if hasattr(own, "filled") else own  # a mask means unknown

    def _record(self, until: int) -> Record:
        answers, self._answers = self._answers, []
        rejected, self._rejected = self._rejected, []
        found = Record()
        if self._conditioning:
            found = self._conditioning.record()
            rejected += self._conditioning.take_rejected()
        estimates = [answer.estimate for answer in answers]
        stamps = np.array([answer.stamp for answer in answers], dtype=np.int64)
        available_at = np.array([answer.available_at for answer in answers], dtype=float)
        rows = {
            "log/time": stamps / SECOND,
            "log/available_at": available_at,
            "log/from_scan": np.array([answer.from_scan for answer in answers], dtype=bool),
            "log/compute_time": np.array([answer.compute_time for answer in answers], dtype=float),
            **{
                f"log/{name}": np.array([getattr(each, name) for each in estimates], dtype=dtype)
                for name, dtype in _LOGGED.items()
            },
            **{
                f"rejected/{name}": np.array([row[column] for row in rejected], dtype=dtype)
                for column, (name, dtype) in enumerate(_REJECTED.items())
            },
            **{f"conditioning/{name}": values for name, values in found.rows.items()},
        }
        voltage = np.array([each.voltage for each in estimates], dtype=complex)
        held = {"voltage": voltage.reshape(-1, self._buses), "available_at": available_at}
        if self._gives_sigma:
            unknown = np.full(self._buses, np.nan)
            sigma = [unknown if each.sigma is None else each.sigma for each in estimates]
            held["sigma"] = np.array(sigma, dtype=float).reshape(-1, self._buses)
        whole = {f"conditioning/{name}": values for name, values in found.whole.items()}
        whole, self._description = whole | self._description, {}
        return Record(rows, whole, held, held_from=stamps, held_until=until - 1)


_LOGGED = {
    "iterations": np.int64,
    "converged": bool,
    "last_step": float,
    "objective": float,
    "redundancy": float,
    "critical": np.int64,
}
_REJECTED = {"time": float, "from_scan": bool, "channel": str}
