"""For stored pickles."""

from ..estimate.relaxation import Relaxation  # noqa: F401
