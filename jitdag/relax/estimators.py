"""For stored pickles."""

from ..estimate.estimators import Bounds, Estimator  # noqa: F401
