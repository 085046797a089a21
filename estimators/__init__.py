"""State estimators. The names below are what an estimator of your own builds on.

They are public. The modules behind them are not: scenarios reach the built-in methods by `type`.
"""

from estimators.base import Context, Estimate, Estimator, Frame, Scan

__all__ = ["Context", "Estimate", "Estimator", "Frame", "Scan"]
