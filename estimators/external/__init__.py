"""An estimator in any language, reached over ZeroMQ. docs/external.md has the wire format."""

from estimators.external.estimator import External

__all__ = ["External"]
