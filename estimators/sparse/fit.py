"""What a least-squares solver gives back."""

from dataclasses import dataclass

from gridcore.arrays import Bools, Complexes

_NORMAL_99 = 2.3263478740408408


@dataclass(frozen=True, eq=False)
class Fit:
    """A solution for n buses from C channels."""

    voltage: Complexes  # (n,) NaN where unobservable, and everywhere unless converged
    used: Bools  # (C,) the channels that took part
    objective: float  # Σ (residual / sigma)², over real and imaginary parts
    readings: int  # real numbers used
    states: int  # real numbers estimated
    iterations: int = 0
    converged: bool = True
    last_step: float = float("nan")  # largest change of a state in the last iteration

    @property
    def freedom(self) -> int:
        return self.readings - self.states

    @property
    def redundancy(self) -> float:
        return self.readings / self.states if self.states else float("nan")

    @property
    def consistent(self) -> bool:
        """Whether the objective passes the chi-square test at 99%."""
        return self.freedom <= 0 or self.objective <= chi_square_limit(self.freedom)

    @property
    def misfit(self) -> float:
        """By what factor the readings' errors exceed their stated sigmas; 1 if not provably."""
        return 1.0 if self.consistent else (self.objective / self.freedom) ** 0.5


def chi_square_limit(freedom: int) -> float:
    """The 99th percentile, to within 1% (Wilson and Hilferty 1931)."""
    spread = 2 / (9 * freedom)
    return freedom * (1 - spread + _NORMAL_99 * spread**0.5) ** 3
